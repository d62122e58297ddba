"""Estimates the time that a stage has left, from the jobs that have ended."""

import math
import time
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable
from statistics import fmean
from typing import NamedTuple

# The first jobs also start their workers. That is negligible only in a job of this many seconds.
_WARM_UP = 60.0
# Until the spread of a kind of job is known, it is this fraction of its model's longest job.
_SPREAD = 0.5
# An estimate is shown once its relative standard error is below this. It is then nearly always
# within a factor of two.
_DOUBT = 0.35


class Work(NamedTuple):
    """Jobs of one model and kind take about the same time per unit of `size`."""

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
            # A job that is overdue is expected to go on for a quarter of its age.
            rests += [max(rate * size - age, age / 4) for size, age in own]
            sizes = [size for size, _ in own]
            seen = len(self._rates.get(kind, ())) or 1
            variance += spread * (sum(sizes) ** 2 / seen + math.hypot(*sizes) ** 2)
        if math.sqrt(variance) > _DOUBT * sum(rests):
            return None
        # Assume as many jobs at once as so far, which allows for the gaps between jobs.
        busy = self._busy + sum(now - began for _, began in self._running.values())
        return max(sum(rests) * (now - self._first_start) / busy, *rests)

    def _rate(self, kind: tuple[str, Hashable]) -> tuple[float, float]:
        """The mean and variance of a kind's seconds per unit of size.

        Most pruned jobs are short and a few are long, so one long job is added to the sample.
        """
        if not (rates := self._rates.get(kind)):  # a guess, which does for a small part of the rest
            guess = self._slowest[kind[0]] / 4
            return guess, guess**2
        prior = _SPREAD * max(max(r) for other, r in self._rates.items() if other[0] == kind[0])
        mean = max(fmean(rates), fmean([*rates, prior]))
        return mean, (prior**2 + sum((rate - mean) ** 2 for rate in rates)) / len(rates)
