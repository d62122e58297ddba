"""Draws predictions over time. For sleep stages that is a hypnogram."""

from collections.abc import Sequence

import pandas as pd
from matplotlib.figure import Figure

from data.errors import InputError

MOST_RECORDINGS = 24


def timeline(predictions: pd.DataFrame, outputs: Sequence[str]) -> Figure:
    recordings = list(predictions.groupby("recording", sort=False))
    if len(recordings) > MOST_RECORDINGS:
        raise InputError(f"--plot draws at most {MOST_RECORDINGS} recordings. Give fewer files.")
    longest = predictions["stop"].max()
    unit, seconds = ("h", 3600) if longest > 7200 else ("min", 60) if longest > 600 else ("s", 1)
    figure = Figure(figsize=(10, 0.5 + 1.8 * len(recordings)), layout="constrained")
    panels = figure.subplots(len(recordings), squeeze=False, sharex=True)[:, 0]
    for axes, (name, rows) in zip(panels, recordings, strict=True):
        times = rows[["start", "stop"]].to_numpy().ravel() / seconds
        if "predicted" in rows:
            axes.plot(times, rows["predicted"].map(list(outputs).index).repeat(2), lw=1)
            axes.set_yticks(range(len(outputs)), outputs)
            axes.set_ylim(len(outputs) - 0.5, -0.5)
        else:
            for target in outputs:
                axes.plot(times, rows[f"predicted_{target}"].repeat(2), lw=1, label=target)
            axes.legend(loc="upper right")
        axes.set_title(str(name), loc="left")
    panels[-1].set_xlabel(f"Time ({unit})")
    return figure
