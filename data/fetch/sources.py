"""Where each built-in recipe's data set comes from."""

from dataclasses import dataclass
from pathlib import Path

from data.errors import InputError, unknown

PHYSIONET = (
    "Goldberger et al. (2000). PhysioBank, PhysioToolkit, and PhysioNet. "
    "Circulation 101(23):e215-e220."
)


@dataclass(frozen=True)
class DownloadSource:
    """A public data set. `registry` lists its files, or else the SHA256SUMS.txt at `address`."""

    contents: str
    citations: tuple[str, ...]
    licence: str
    registry: Path | None = None
    address: str = ""
    # A regular expression for the files to download. It must match no path outside the folder.
    files: str = ""


SOURCES = {
    "sadnet": DownloadSource(
        "sustained-attention driving, 16 subjects, 13.6 GB",
        (
            "Cao, Chuang, King and Lin (2019). Multi-channel EEG recordings during a "
            "sustained-attention driving task. Scientific Data, doi:10.1038/s41597-019-0027-4.",
        ),
        "CC BY 4.0",
        registry=Path(__file__).with_name("sadnet.txt"),
    ),
    "eegmat": DownloadSource(
        "rest and mental arithmetic, 36 subjects",
        (
            "Zyma et al. (2019). Electroencephalograms during mental arithmetic task performance. "
            "Data 4(1):14.",
            PHYSIONET,
        ),
        "ODC-By 1.0",
        address="https://physionet.org/files/eegmat/1.0.0/",
        files=r"Subject\d+_\d\.edf",
    ),
    "eegmmidb": DownloadSource(
        "imagined left and right fist (runs 4, 8 and 12), 109 subjects",
        (
            "Schalk et al. (2004). BCI2000: a general-purpose brain-computer interface (BCI) "
            "system. IEEE Transactions on Biomedical Engineering 51(6):1034-1043.",
            PHYSIONET,
        ),
        "ODC-By 1.0",
        address="https://physionet.org/files/eegmmidb/1.0.0/",
        files=r"S\d+/S\d+R(04|08|12)\.edf",
    ),
}

SAM40 = "Get it from figshare (doi:10.6084/m9.figshare.14562090) and unpack it."
ELSEWHERE = {
    "sam40": SAM40,
    "sam40-ratings": SAM40,
    "bciiv2b": "Get data set 2b and its true labels from https://www.bbci.de/competition/iv/.",
    "deap": "It is licensed by agreement: apply at https://www.eecs.qmul.ac.uk/mmv/datasets/deap/.",
    "mouse-sleep": "The study's recordings are not public: the recipe is for your own.",
}


def source_of(name: str) -> DownloadSource:
    if name in ELSEWHERE:
        raise InputError(
            f"'{name}' cannot be fetched. {ELSEWHERE[name]} "
            f"Then pass --data FOLDER --recipe {name}."
        )
    if name not in SOURCES:
        raise unknown("data set", name, [*SOURCES, *ELSEWHERE])
    return SOURCES[name]
