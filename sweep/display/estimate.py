"""The time that a stage has left, once the jobs that have ended say enough about the others."""

import math
import time
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable
from statistics import fmean
from typing import NamedTuple

# The first jobs also start their workers, which is small only beside this many seconds.
_WARM_UP = 60.0
# Until a kind shows its own spread, it is taken to be this share of its model's longest job.
_SPREAD = 0.5
# The largest standard error that is shown, as a share. Nearly all is then within a factor of two.
_DOUBT = 0.35


class Work(NamedTuple):
    """Jobs of one model and kind take about as long for each unit of `size`."""

    model: str
    kind: Hashable
    size: float = 1.0


class Estimate:
    def __init__(self, clock: Callable[[], float] = time.monotonic) -> None:
        self._clock = clock
        self._running: dict[Hashable, tuple[Work, float]] = {}
        self._rates: dict[tuple[str, Hashable], list[float]] = defaultdict(list)
        # By model: the highest rate of any job, a worker's start included.
        self._slowest: dict[str, float] = {}
        self._first_start = self._first_end = math.inf
        self._busy = 0.0

    def begin(self, job: Hashable, work: Work) -> None:
        self._running[job] = work, self._clock()
        self._first_start = min(self._first_start, self._clock())

    def end(self, job: Hashable, *, typical: bool = True) -> None:
        """A job that failed, or went on from a checkpoint, is not `typical`."""
        if job not in self._running:
            return
        (work, began), now = self._running.pop(job), self._clock()
        if typical:
            rate = (now - began) / work.size
            self._slowest[work.model] = max(rate, self._slowest.get(work.model, 0.0))
            if began >= self._first_end or now - began >= _WARM_UP:
                self._rates[work[:2]].append(rate)
        self._busy += now - began
        self._first_end = min(self._first_end, now)

    def left(self, waiting: Iterable[Work]) -> float | None:
        """Seconds until the running and the `waiting` jobs have ended, or None if in doubt."""
        now = self._clock()
        jobs: dict[tuple[str, Hashable], list[tuple[float, float]]] = defaultdict(list)
        for work, began in (*self._running.values(), *((work, now) for work in waiting)):
            jobs[work[:2]].append((work.size, now - began))
        if not jobs or not self._busy or any(model not in self._slowest for model, _ in jobs):
            return None
        rests, variance = [], 0.0
        for kind, own in jobs.items():
            rate, spread = self._rate(kind)
            # One that is overdue may well go on for a good part of its age.
            rests += [max(rate * size - age, age / 4) for size, age in own]
            sizes = [size for size, _ in own]
            seen = len(self._rates.get(kind, ())) or 1
            variance += spread * (sum(sizes) ** 2 / seen + math.hypot(*sizes) ** 2)
        if math.sqrt(variance) > _DOUBT * sum(rests):
            return None
        # As many at once as there have been, which allows for the gaps between jobs.
        busy = self._busy + sum(now - began for _, began in self._running.values())
        return max(sum(rests) * (now - self._first_start) / busy, *rests)

    def _rate(self, kind: tuple[str, Hashable]) -> tuple[float, float]:
        """The mean and variance of a kind's seconds for a unit of size.

        Most pruned jobs are short and a few are long, so a sample counts one long job more.
        """
        if not (rates := self._rates.get(kind)):  # a guess, which does for a small part of the rest
            guess = self._slowest[kind[0]] / 4
            return guess, guess**2
        prior = _SPREAD * max(max(r) for other, r in self._rates.items() if other[0] == kind[0])
        mean = max(fmean(rates), fmean([*rates, prior]))
        return mean, (prior**2 + sum((rate - mean) ** 2 for rate in rates)) / len(rates)
