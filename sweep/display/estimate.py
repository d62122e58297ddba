"""The time that a stage has left, once the jobs that have ended say enough about the others."""

import math
import time
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable
from statistics import fmean
from typing import NamedTuple

# The first jobs also start their workers, which is small only beside this many seconds.
_WARM_UP = 60.0
# Until a kind shows its own spread, it is taken to be this share of its model's dearest kind.
_SPREAD = 0.5
# The largest standard error that is shown, as a share: two of them keep within a factor of two.
_DOUBT = 0.25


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
        if typical and (began >= self._first_end or now - began >= _WARM_UP):
            self._rates[work[:2]].append((now - began) / work.size)
        self._busy += now - began
        self._first_end = min(self._first_end, now)

    def left(self, waiting: Iterable[Work]) -> float | None:
        """Seconds until the running and the `waiting` jobs have ended, or None if in doubt."""
        now = self._clock()
        jobs = [(work, now - began) for work, began in self._running.values()]
        jobs += [(work, 0.0) for work in waiting]
        if not jobs or not self._busy or any(work[:2] not in self._rates for work, _ in jobs):
            return None
        means = {kind: fmean(rates) for kind, rates in self._rates.items()}
        # One that is overdue may well go on for a good part of its age.
        rests = [max(means[work[:2]] * work.size - age, age / 4) for work, age in jobs]
        variance = 0.0
        for kind in {work[:2] for work, _ in jobs}:
            rates, sizes = self._rates[kind], [work.size for work, _ in jobs if work[:2] == kind]
            prior = _SPREAD * max(mean for other, mean in means.items() if other[0] == kind[0])
            spread = (prior**2 + sum((rate - means[kind]) ** 2 for rate in rates)) / len(rates)
            variance += spread * (sum(sizes) ** 2 / len(rates) + sum(size**2 for size in sizes))
        if math.sqrt(variance) > _DOUBT * sum(rests):
            return None
        # As many at once as there have been, which allows for the gaps between jobs.
        abreast = (self._busy + sum(age for _, age in jobs)) / (now - self._first_start)
        return max(sum(rests) / abreast, *rests)
