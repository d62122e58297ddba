"""Which files are recordings, by their names."""

from pathlib import PurePath

# Modules of data.read, imported on first use because MNE, SciPy and pandas load slowly.
READERS = {
    **dict.fromkeys((".edf", ".bdf", ".gdf", ".set", ".vhdr", ".fif", ".fif.gz"), "standard"),
    **dict.fromkeys((".npy", ".npz", ".mat", ".dat", ".pkl"), "arrays"),
    **dict.fromkeys((".csv", ".tsv", ".txt", ".parquet"), "columns"),
}


def extension(file: str | PurePath) -> str:
    """The extension that says the format, in lower case and without `.zip`."""
    name = PurePath(file).name.lower().removesuffix(".zip")
    return ".fif.gz" if name.endswith(".fif.gz") else PurePath(name).suffix


def is_recording(file: str) -> bool:
    """Whether a file's name suggests a recording. Text files are too often something else."""
    return extension(file) in READERS and extension(file) != ".txt"
