"""Draws a fold's confusion matrix. Pillow takes milliseconds, and so does not slow training."""

from collections.abc import Sequence
from functools import cache
from importlib.metadata import distribution

import numpy as np
from numpy.typing import NDArray
from PIL import Image, ImageDraw, ImageFont

_CELL, _MARGIN = 84, 16
_LEFT, _TOP = 150, 70
_EMPTY, _FULL = np.array([247, 251, 255]), np.array([8, 69, 148])


@cache
def _font() -> ImageFont.FreeTypeFont:
    # Pillow's own font has no accents.
    path = distribution("matplotlib").locate_file("matplotlib/mpl-data/fonts/ttf/DejaVuSans.ttf")
    return ImageFont.truetype(str(path), 14)


def _fit(name: str, width: int) -> str:
    name = " ".join(name.split())[:40]
    while _font().getlength(name) > width:
        name = name[:-2] + "…"
    return name


def draw(counts: NDArray[np.int64], classes: Sequence[str], *, simulated: bool) -> Image.Image:
    """Draw counts of windows, with one row per true class, shaded by the share of that row."""
    side = _CELL * len(classes)
    image = Image.new("RGB", (_LEFT + side + _MARGIN, _TOP + side + 2 * _MARGIN), "white")
    pen = ImageDraw.Draw(image)

    def text(x: float, y: float, words: str, anchor: str = "mm", fill: str = "black") -> None:
        pen.text((x, y), words, fill, _font(), anchor)

    text(_LEFT + side / 2, _TOP - 46, "Predicted", fill="gray")
    text(_LEFT - 10, _TOP - 16, "True", "rm", "gray")
    if simulated:
        text(_LEFT + side, _TOP + side + _MARGIN, "Simulated data", "rm", "gray")
    shares = counts / np.maximum(counts.sum(axis=1, keepdims=True), 1)
    for row, name in enumerate(classes):
        middle = (row + 0.5) * _CELL
        text(_LEFT + middle, _TOP - 16, _fit(name, _CELL - 4))
        text(_LEFT - 10, _TOP + middle, _fit(name, _LEFT - _MARGIN), "rm")
        for column, share in enumerate(shares[row]):
            x, y = _LEFT + column * _CELL, _TOP + row * _CELL
            colour = tuple(int(part) for part in _EMPTY + share * (_FULL - _EMPTY))
            pen.rectangle((x, y, x + _CELL - 2, y + _CELL - 2), colour)
            ink = "white" if share > 0.55 else "black"
            text(x + _CELL / 2, y + _CELL / 2, str(counts[row, column]), fill=ink)
    return image
