"""Draws what each model relies on, as a scalp map, bars for the regions and a spectrum."""

from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.patches import Circle, Polygon

from data.read.channel_names import channel_key
from sweep.display.canvas import GREY, as_svg, blank, short
from sweep.report.series import Array
from sweep.scalp.electrodes import electrodes
from sweep.scalp.regions import regions
from sweep.scores.reliance import Importance

_SHADES = colormaps["OrRd"]
# The radii of the head and of an electrode's coloured area. Fpz and Oz lie at a radius of 1.
_HEAD, _REACH = 1.3, 0.42
# Where the electrodes on and behind the ears are drawn.
_EARS = {"a1": "t9", "a2": "t10", "m1": "tp9", "m2": "tp10"}


class Panel(NamedTuple):
    label: str
    channels: Sequence[str]
    losses: list[Importance]


@as_svg
def reliance(panels: Sequence[Panel], axis: str, note: str) -> Figure:
    """Draw one row per model, all on one scale. The bars' colours are the key to the map."""
    mapped = any(any(electrodes(panel.channels)) for panel in panels)
    figure = blank(0.7 + 1.75 * len(panels), note)
    ratios = (1.9, 3, 4)[not mapped :]
    grid = figure.subplots(len(panels), len(ratios), squeeze=False, width_ratios=ratios)
    values = np.array([loss.interval for panel in panels for loss in panel.losses])
    scale = Normalize(0, max(0.05, values[:, 0].max()), clip=True)
    limits = min(0, np.nanmin(values)) - 0.005, max(0.05, np.nanmax(values)) * 1.05
    for row, panel in zip(grid, panels, strict=True):
        row[0].set_title(short(panel.label, 30), loc="left", weight="bold")
        if mapped:
            _scalp(row[0], panel, scale)
        _regions(row[-2], [loss for loss in panel.losses if loss.kind == "region"], scale)
        _spectrum(row[-1], [loss for loss in panel.losses if loss.kind == "band"], scale)
        row[-2].set_xlim(limits)
        row[-1].set(ylim=limits, ylabel=axis)
    grid[-1, -2].set_xlabel(axis)
    grid[-1, -1].set_xlabel("Band (Hz)")
    return figure


def _regions(ax: Axes, losses: list[Importance], scale: Normalize) -> None:
    mean, low, high = np.reshape([loss.interval for loss in losses], (-1, 3)).T
    places = np.arange(len(losses))
    ax.barh(places, mean, 0.7, color=_SHADES(scale(mean)), ec=GREY, lw=0.5)
    ax.hlines(places, low, high, "black", lw=1)
    ax.axvline(0, color=GREY, lw=0.8)
    ax.set_yticks(places, [short(loss.part, 20) for loss in losses], size=8.5)
    ax.invert_yaxis()
    ax.tick_params(axis="y", length=0)
    ax.locator_params(axis="x", nbins=5)


def _spectrum(ax: Axes, losses: list[Importance], scale: Normalize) -> None:
    mean, low, high = np.reshape([loss.interval for loss in losses], (-1, 3)).T
    places = np.arange(len(losses))
    ax.bar(places, mean, 1, color=_SHADES(scale(mean)), ec=GREY, lw=0.5)
    ax.vlines(places, low, high, "black", lw=1)
    ax.axhline(0, color=GREY, lw=0.8)
    ax.set_xticks(places, [loss.part.removesuffix(" Hz") for loss in losses])
    ax.locator_params(axis="y", nbins=4)


def _scalp(ax: Axes, panel: Panel, scale: Normalize) -> None:
    """Draw the scalp from above, nose up, colouring each electrode's area by its region."""
    from scipy.spatial import Voronoi

    keys = (name and channel_key(name) for name in electrodes(panel.channels))
    names = [_EARS.get(key or "", key) for key in keys]
    lost = {loss.part: loss.interval.mean for loss in panel.losses if loss.kind == "region"}
    values = {
        name: lost[part]
        for part, own in regions(panel.channels).items()
        for name in (names[place] or "" for place in own)
        if part in lost and name in _positions()
    }
    points = np.reshape([_positions()[name] for name in values], (-1, 2))
    far = 9 * np.array([(1, 1), (1, -1), (-1, 1), (-1, -1)])  # These points bound all cells.
    cells = Voronoi(np.vstack([points, far]))
    outline = Circle((0, 0), _HEAD, fill=False, ec=GREY, lw=1.2, zorder=3)
    ax.add_patch(outline)
    for point, value, region in zip(points, values.values(), cells.point_region, strict=False):
        corners = _within_reach(cells.vertices[cells.regions[region]] - point) + point
        colour = _SHADES(scale(value))
        ax.add_patch(Polygon(corners, color=colour, lw=0.4)).set_clip_path(outline)
    ax.plot(*points.T, ".", color="black", ms=2.5)
    ax.plot([-0.18, 0, 0.18], [_HEAD - 0.01, _HEAD + 0.17, _HEAD - 0.01], color=GREY, lw=1.2)
    for side, letter in ((-1, "L"), (1, "R")):
        ax.text(side * 1.25, -1.15, letter, color=GREY, ha="center", va="center")
    ax.set(xlim=(-1.4, 1.4), ylim=(-1.35, 1.5), aspect=1)
    ax.set_axis_off()


def _within_reach(corners: Array) -> Array:
    """The outline of a convex cell around the origin, clipped to a disc of radius _REACH."""
    corners = corners[np.argsort(np.arctan2(corners[:, 1], corners[:, 0]))]
    edges = np.roll(corners, -1, axis=0) - corners
    normals = edges[:, ::-1] * (1, -1)
    angles = np.union1d(np.linspace(-np.pi, np.pi, 25), np.arctan2(corners[:, 1], corners[:, 0]))
    rays = np.column_stack([np.cos(angles), np.sin(angles)])
    nearness = rays @ normals.T / ((corners * normals).sum(axis=1) + 1e-12)
    return np.asarray(rays / nearness.max(axis=1, keepdims=True).clip(min=1 / _REACH))


@cache
def _positions() -> dict[str, Array]:
    """The 10-5 positions, projected so that the distance from Cz is proportional to the angle."""
    from mne.channels import make_standard_montage

    places = make_standard_montage("spherical_1005").get_positions()["ch_pos"]
    flat = {}
    for name, (x, y, z) in places.items():
        radius, angle = np.arctan2(np.hypot(x, y), z) / np.radians(72), np.arctan2(y, x)
        flat[name.lower()] = radius * np.array([np.cos(angle), np.sin(angle)])
    return flat
