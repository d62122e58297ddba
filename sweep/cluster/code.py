"""Copies the project's source files, to send them to machines that share no disk."""

import os
import shutil
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
PACKAGES = ("sweep", "models", "data")
_SOURCE = {".py", ".yaml", ".html", ".css", ".txt", ".typed", ".bib"}
# Where a user's recordings and their class names go.
_PRIVATE = {("data", "raw"), ("data", "class.txt")}


def import_path() -> str:
    """The PYTHONPATH with which another Python process imports this copy of the project."""
    return os.pathsep.join(filter(None, [str(ROOT), os.environ.get("PYTHONPATH")]))


def copy_source(folder: Path) -> Path:
    """Copy the three packages into `folder`, without recordings, and return it."""
    for package in PACKAGES:
        shutil.copytree(ROOT / package, folder / package, ignore=_not_source)
    return folder


def _not_source(folder: str, names: list[str]) -> list[str]:
    def is_source(path: Path) -> bool:
        if path.name == "__pycache__" or path.relative_to(ROOT).parts in _PRIVATE:
            return False
        return path.is_dir() or path.suffix in _SOURCE

    return [name for name in names if not is_source(Path(folder, name))]
