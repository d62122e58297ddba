"""The style that all figures share, and their export to SVG. None uses pyplot's global state."""

import io
import warnings
from collections.abc import Callable, Sequence
from functools import wraps
from typing import Any, ParamSpec

import matplotlib
from matplotlib.figure import Figure

from sweep.display.text import plain

P = ParamSpec("P")

WIDTH = 10.0
GREY = "#6b7280"
# Okabe and Ito's colours, which stay distinct with colour blindness, and three more.
COLOURS = (
    *("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00"),
    *("#56b4e9", "#222222", "#6a3d9a", "#8c6d31", "#999999"),
)
MARKERS = "osD^vPX<>*"

_STYLE: dict[Any, Any] = {
    "font.size": 9.5,
    "font.sans-serif": ["Helvetica", "Arial", "Liberation Sans", "DejaVu Sans"],
    "text.parse_math": False,  # Dollar signs in users' names must not start mathtext.
    "svg.fonttype": "none",
    "svg.hashsalt": "eeg-sweep",  # The same results give the same file.
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": GREY,
    "axes.titlesize": 10,
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "figure.constrained_layout.w_pad": 0.08,
    "figure.constrained_layout.h_pad": 0.06,
    "grid.color": "#e5e7eb",
    "legend.frameon": False,
}


def as_svg(draw: Callable[P, Figure]) -> Callable[P, bytes]:
    """Make a function that draws a figure return SVG, whatever the user's matplotlibrc says."""

    @wraps(draw)
    def render(*args: P.args, **kwargs: P.kwargs) -> bytes:
        with matplotlib.rc_context(), warnings.catch_warnings(action="ignore"):
            matplotlib.rcdefaults()
            matplotlib.rcParams.update(_STYLE)
            buffer = io.BytesIO()
            draw(*args, **kwargs).savefig(buffer, format="svg", metadata={"Date": None})
            return buffer.getvalue()

    return render


def blank(height: float, note: str, width: float = WIDTH) -> Figure:
    """An empty figure. `note` is printed on it, so that it stays with a figure that is copied."""
    figure = Figure(figsize=(width, height), layout="constrained")
    if note:
        figure.suptitle(note, x=0.995, ha="right", fontsize=8.5, color=GREY, style="italic")
    return figure


def legend(figure: Figure, handles: Sequence[Any], names: Sequence[str]) -> None:
    labels = [short(name) for name in names]
    columns = max(
        1, min(len(labels), int(figure.get_figwidth() * 12) // (max(map(len, labels)) + 7))
    )
    figure.legend(handles, labels, loc="outside lower center", ncols=columns)


def slant(crowded: bool) -> dict[str, Any]:
    """Matplotlib keywords that rotate tick labels if they would otherwise overlap."""
    return {"rotation": 30, "ha": "right"} if crowded else {}


def short(name: object, limit: int = 44) -> str:
    """Shorten a name in the middle, since entries may differ at either end."""
    text = plain(name)
    return text if len(text) <= limit else f"{text[: limit // 2 - 1]}…{text[-(limit // 2) :]}"
