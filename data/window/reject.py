"""Why a window is left out."""

from bisect import bisect_right
from itertools import accumulate

import numpy as np
from numpy.typing import NDArray

from data.read.recording import Run, Signal
from data.recipes.schema import Recipe
from data.window.cut import Trial
from data.window.events import TICK, is_named, placed


class WindowRejector:
    """Judges the windows of one run."""

    def __init__(self, run: Run, recipe: Recipe) -> None:
        self._recipe = recipe
        prefixes = tuple(name.casefold() for name in recipe.reject.annotations)
        events = (event for event in placed(run) if event.kind != "break")
        self._bad = [event for event in events if event.name.casefold().startswith(prefixes)]
        self._bad.sort(key=lambda event: event.onset)
        self._bad_from = [event.onset for event in self._bad]
        self._reach = list(accumulate((e.onset + e.duration for e in self._bad), max))

    def skipped(self, trial: Trial) -> str | None:
        """Why a whole trial is rejected, if it is."""
        marks = (event for event in trial.events if is_named(event, self._recipe.windows.skip))
        return next((f"trial marked {event.name}" for event in marks), None)

    def reason(
        self, trial: Trial, first: int, signal: Signal, gaps: NDArray[np.float64]
    ) -> str | None:
        """Why the window that starts at sample `first` is rejected, if it is.

        `gaps` are the times of NaN or infinite samples.
        """
        stretch, last = trial.stretch, first + trial.length
        if first < 0 or last > stretch.n_times:
            outermost = stretch.run.pieces[0 if first < 0 else -1]
            if stretch.piece is outermost:
                return "window outside the recording"
            return "window in or across a break in the recording"
        start, stop = stretch.seconds(first), stretch.seconds(last)
        at = bisect_right(self._reach, start + TICK)
        if at < len(self._bad) and self._bad_from[at] < stop - TICK:
            return f"marked {self._bad[at].name}"
        if len(gaps) and np.searchsorted(gaps, start - TICK) < np.searchsorted(gaps, stop - TICK):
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
