"""Saves a figure to the file that the user named."""

import warnings
from collections.abc import Callable
from pathlib import Path

import matplotlib.style
from matplotlib.figure import Figure

from data.errors import InputError
from data.files import atomic

FORMATS = ("png", "jpg", "jpeg", "svg", "pdf")
# Dollar signs in users' names must not start mathtext.
STYLE = {"text.parse_math": False, "font.size": 9, "axes.titlesize": 9.5, "legend.frameon": False}


def save(draw: Callable[[], Figure], path: Path) -> None:
    """Draw into a file, in the format that its extension names."""
    if path.suffix.lower().lstrip(".") not in FORMATS:
        raise InputError(f"Cannot draw {path}: end its name in one of .{', .'.join(FORMATS)}.")
    # Matplotlib would warn about every character of a name that its font lacks.
    with matplotlib.style.context(["default", STYLE]), warnings.catch_warnings(action="ignore"):
        figure = draw()
        try:
            with atomic(path) as temporary:
                figure.savefig(temporary, dpi=130)
        except OSError as error:
            raise InputError(
                f"Cannot write {path}: {error.strerror or error}. Choose another file."
            ) from None
