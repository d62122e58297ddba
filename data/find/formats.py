"""Which files are recordings, and in which format."""

import gzip
import re
import zlib
from collections.abc import Collection
from pathlib import Path, PurePath
from typing import NamedTuple

from data.errors import InputError
from data.names import listed


class Format(NamedTuple):
    name: str
    # A module of data.read, imported on first use because MNE, SciPy and pandas load slowly.
    reader: str = "standard"
    # Whether the reader is so widely used that a failure most likely means a damaged file.
    common: bool = False


FORMATS = {
    ".edf": Format("EDF", "edf", True),
    ".bdf": Format("BDF", "edf", True),
    ".gdf": Format("GDF", "edf", True),
    ".set": Format("EEGLAB", "eeglab", True),
    **dict.fromkeys((".vhdr", ".ahdr"), Format("BrainVision", "brainvision", True)),
    **dict.fromkeys((".fif", ".fif.gz"), Format("FIF", "standard", True)),
    **dict.fromkeys((".npy", ".npz", ".mat", ".dat", ".pkl"), Format("array", "arrays", True)),
    **dict.fromkeys((".csv", ".tsv", ".txt", ".parquet"), Format("table", "columns", True)),
    ".xdf": Format("XDF", "xdf"),
    ".xdfz": Format("XDF", "xdf"),
    ".cnt": Format("Neuroscan or ANT"),
    ".eeg": Format("Nihon Kohden"),
    ".lay": Format("Persyst"),
    ".cdt": Format("Curry"),
    **dict.fromkeys((".mff", ".raw"), Format("EGI")),
    ".nedf": Format("Neuroelectrics NEDF"),
    ".data": Format("Nicolet"),
    ".nxe": Format("Nexstim eXimia"),
    ".ns3": Format("Blackrock"),
    ".mefd": Format("MEF3"),
}
# Formats of EEG that are not read, and what to do about each.
_EXPORT = "Convert it to EDF, BrainVision or FIF"
_NOT_READ = {
    ".trc": ("Micromed", _EXPORT),
    **dict.fromkeys((".e", ".erd"), ("Natus", _EXPORT)),
    ".nwb": ("NWB", _EXPORT),
    ".hea": ("WFDB", _EXPORT),
    ".acq": ("BIOPAC", _EXPORT),
    **dict.fromkeys((".smr", ".smrx"), ("Spike2", _EXPORT)),
    ".ncs": ("Neuralynx", _EXPORT),
    **dict.fromkeys((".ns2", ".ns4", ".ns5", ".ns6"), ("Blackrock", _EXPORT)),
    ".poly5": ("TMSi", _EXPORT),
    ".ov": ("OpenViBE", "Convert it to GDF or CSV"),
    ".muse": ("Muse", "Convert it to CSV"),
    ".easy": ("Neuroelectrics text", "Use the .nedf or .edf file of the recording"),
    **dict.fromkeys((".h5", ".hdf5"), ("HDF5", "Save its arrays as .npz")),
    ".rec": ("EDF", "Rename it to .edf"),
    **dict.fromkeys((".gz", ".tar", ".7z", ".rar"), ("an archive's", "Unpack it")),
    ".vmrk": ("BrainVision", "Put its .vhdr and .eeg files beside it"),
    ".fdt": ("EEGLAB", "Put its .set file beside it"),
    ".dap": ("Curry", "Put its .dat file beside it"),
}
# Recordings that are folders.
BUNDLES = (".mff", ".mefd")
# For the extension of a file of samples, the header files through which it is read.
_HEADERS = {".eeg": (".vhdr", ".ahdr"), ".dat": (".vhdr", ".lay")}
_SPLIT = re.compile(r"(.*)-(\d+)((?:_[a-z]+)?\.fif)")
_COMPANION = re.compile(
    r"(^|[/_\-.])(y|labels?|events?|eve|annot(ations?)?|markers?|hypno(gram)?|stages|participants"
    r"|channels|electrodes|scans|sessions)\.\w+(\.gz)?$"
    r"|(\.(csv_bi|tse|tse_bi)|-(nsrr|profusion)\.xml|\.edf\.xml|-summary\.txt)$",
    re.IGNORECASE,
)
_COMPANION_FOLDER = re.compile(
    r"(^|/)(y|([^/]*[_\- ])?(labels?|events|annot(ations?)?|markers|hypno(grams?)?|stages"
    r"|scoring))/",
    re.IGNORECASE,
)


def extension(file: str | PurePath) -> str:
    """The extension that says the format, in lower case and without `.zip` or a text's `.gz`."""
    name = PurePath(file).name.lower().removesuffix(".zip")
    name = name[:-3] if name.endswith((".csv.gz", ".tsv.gz", ".txt.gz")) else name
    return ".fif.gz" if name.endswith(".fif.gz") else PurePath(name).suffix


def stem(file: str) -> str:
    """A file's name without folders and extension."""
    name = PurePath(file).name
    return name[: name.lower().rfind(extension(file))]


def is_recording(file: str) -> bool:
    """Whether a file's name suggests a recording. Text files are too often something else."""
    return extension(file) in FORMATS and extension(file) != ".txt"


def is_companion(file: str) -> bool:
    """Whether a file is named like one of labels, events or other facts about recordings."""
    return bool(_COMPANION.search(file) or _COMPANION_FOLDER.search(file))


def header_of(path: Path) -> Path:
    """The file through which this one is read: itself, unless it is a part of a recording."""
    if before := _part_before(path):
        return header_of(before)
    return _sibling(path, _HEADERS.get(path.suffix.lower(), ())) or path


def format_of(path: Path) -> Format | None:
    """A file's format. Several share `.dat`."""
    if extension(path) == ".dat" and path.is_file():
        if _sibling(path, (".dap", ".rs3")):
            return Format("Curry")
        if _start(path).startswith((b"BCI2000", b"HeaderLen")):
            return Format("BCI2000", "bci2000")
    return FORMATS.get(extension(path))


def recordings(root: Path, files: Collection[str]) -> list[str]:
    """The files that seem to be recordings. One with several parts is listed by its header."""
    named = [file for file in files if not is_companion(file)]
    if not any(extension(file) in FORMATS for file in named):  # Their folder only has such a name.
        named = [file for file in files if not _COMPANION.search(file)]
    found = [f for f in named if is_recording(f) and header_of(root / f) == root / f]
    if all(FORMATS[extension(file)].reader == "columns" for file in found):
        found += [f for f in named if extension(f) == ".txt" and _holds_samples(root / f)]
    return found


def none_in(root: Path, files: Collection[str]) -> InputError:
    """The error for a folder with no readable recording. It names an unsupported format in it."""
    for file in files:
        if extension(file) in _NOT_READ:
            name, remedy = _NOT_READ[extension(file)]
            return InputError(f"{root / file} is in {name} format, and is not read. {remedy}.")
    held = f", only {listed([*files], 3)}" if files else ""
    return InputError(f"{root} holds no recordings{held}. Point --data at a folder of EEG files.")


def _part_before(path: Path) -> Path | None:
    """The file that a FIF file continues. MNE splits one that is over 2 GB."""
    if not (found := _SPLIT.fullmatch(path.name)) or not (number := int(found[2])):
        return None
    by_bids = found[1].endswith("_split")
    middle = "" if number == 1 and not by_bids else f"-{number - 1:0{len(found[2])}}"
    before = path.with_name(found[1] + middle + found[3])
    if not before.is_file():
        return None
    return before if by_bids or before.name.encode() in _start(path, 1 << 20) else None


def _sibling(path: Path, suffixes: tuple[str, ...]) -> Path | None:
    others = (path.with_suffix(spelt) for suffix in suffixes for spelt in (suffix, suffix.upper()))
    return next((other for other in others if other.is_file()), None)


def _start(path: Path, size: int = 1 << 16) -> bytes:
    try:
        with gzip.open(path) if path.suffix.lower() == ".gz" else path.open("rb") as file:
            return file.read(size)
    except (OSError, EOFError, zlib.error):
        return b""


def _holds_samples(path: Path) -> bool:
    """Whether a text file is mostly rows of numbers. A list of labels has few values."""
    lines = _start(path).replace(b"\0", b"").splitlines()
    rows = sum(len(re.findall(rb"(?<![\w.])\d+\.?\d*(?![\w.])", line)) > 1 for line in lines)
    single = [line for line in lines if re.fullmatch(rb"\s*[-+]?[\d.,]+([eE][-+]?\d+)?\s*", line)]
    rows = max(rows, len(single) if len(single) >= 100 and len({*single}) > 32 else 0)
    return rows >= max(20, 0.7 * len(lines))
