"""Why a window is left out."""

import numpy as np
from numpy.typing import NDArray

from data.read.recording import Signal
from data.recipes.schema import Recipe
from data.window.cut import TICK, Stretch, Trial, is_named


class Judge:
    """Judges the windows of one piece."""

    def __init__(self, stretch: Stretch, gaps: NDArray[np.float64], recipe: Recipe) -> None:
        """`gaps` are the times of NaN or infinite samples, in seconds from the piece's start."""
        self._stretch, self._gaps, self._recipe = stretch, gaps, recipe
        prefixes = tuple(name.casefold() for name in recipe.reject.annotations)
        self._bad = [e for e in stretch.piece.events if e.name.casefold().startswith(prefixes)]
        self._bad_from = np.array([event.onset for event in self._bad])
        self._bad_to = np.array([event.onset + event.duration for event in self._bad])

    def reason(self, trial: Trial, first: int, signal: Signal) -> str | None:
        """Why the window that starts at sample `first` is rejected, if it is."""
        last = first + trial.length
        for event in trial.events:
            if is_named(event, self._recipe.windows.skip):
                return f"trial marked {event.name}"
        if first < 0 or last > self._stretch.n_times:
            return "window outside the recording"
        start, stop = self._stretch.seconds(first), self._stretch.seconds(last)
        marked = (self._bad_from < stop - TICK) & (self._bad_to > start + TICK)
        if marked.any():
            return f"marked {self._bad[marked.argmax()].name}"
        if np.searchsorted(self._gaps, start - TICK) < np.searchsorted(self._gaps, stop - TICK):
            return "NaN or infinite samples"
        return self._by_amplitude(signal[:, first:last])

    def _by_amplitude(self, window: Signal) -> str | None:
        flat, peak = self._recipe.reject.flat, self._recipe.reject.peak
        if not (flat or peak):
            return None
        swing = np.ptp(window, axis=1)
        if flat and swing.min() < flat:
            return f"flat (under {flat:g} µV)"
        return f"huge (over {peak:g} µV)" if peak and swing.max() > peak else None
