"""`--minutes`: ends the search in time for the folds."""

import math
import time
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from statistics import median
from typing import Any

from data.errors import InputError
from models import auto
from sweep.design import SearchId
from sweep.design.study import Design
from sweep.display.estimate import Work
from sweep.display.terminal import duration
from sweep.record.study import Study
from sweep.record.time_used import TimeUsed
from sweep.record.trials import chosen_by
from sweep.scheduling.execution import Context, Steps, TaskSpec
from sweep.scheduling.simulation import makespan, pace_of
from sweep.scheduling.worker_pool import WorkerPool
from sweep.search import screening
from sweep.search.model_search import ModelSearch
from sweep.training.job import Job
from sweep.training.pace import Pace, time_steps

# A study may run over by this factor.
TOLERANCE = 1.25
# A job is also set up, tested and recorded, and the study ends with its report. In seconds:
SECONDS_PER_JOB, REPORT_SECONDS = 0.2, 6.0


class TimeBudget:
    """Decides which trials still fit.

    Args:
        design: The study's design.
        study: Its folder, which records the time that earlier commands used.
        pool: The workers, in which the models are timed.
        began: When the command began, by `time.monotonic`.
        curves: Designs that repeat the folds on fewer subjects.
        examining: How many predictions a fold makes per test window to measure reliance.
    """

    def __init__(
        self,
        design: Design,
        study: Study,
        pool: WorkerPool,
        began: float,
        curves: Iterable[Design],
        examining: float,
    ) -> None:
        self._examining = examining
        self._evaluated = [design, *curves] if design.settings.minutes else []
        self.minutes, self._design, self._study = design.settings.minutes, design, study
        self._pool, self._kept = pool, TimeUsed.read(study.path)
        self._began = began - self._kept.seconds
        self.stopped_search = self._kept.stopped(self.minutes)
        self._searches: Mapping[SearchId, ModelSearch] = {}
        # For each model, the pace of a few timed steps.
        self._timed: dict[str, Pace] = {}
        self._allocations: list[Any] = []
        self._fold_sizes: dict[tuple[SearchId, str], list[tuple[float, float]]] = {}
        self._refused = False

    def is_optional(self, search: SearchId) -> bool:
        """Whether a search may go without any trial. It may if cheaper ones come before it."""
        return bool(screening.waits_for(self._design, search))

    def check_folds(self, jobs: list[tuple[str, Job]]) -> None:
        """Refuse a study with no search if these folds, with their models' labels, cannot fit."""
        if self.minutes and jobs and not self._kept.seconds:
            self._measure(dict(jobs), tuning=False)
            seconds = [
                self._timed[name].training * job.work() + SECONDS_PER_JOB for name, job in jobs
            ]
            self._require(self._makespan(seconds), "")

    def begin_search(self, searches: Mapping[SearchId, ModelSearch]) -> None:
        """Time the models, and refuse a new study if its first trials and its folds cannot fit.

        The caller goes on adding to `searches` as they begin.
        """
        if not self.minutes:
            return
        self._searches, design = searches, self._design
        first = {s: searches[s] for s in searches if searches[s].untried}
        jobs = {
            search[0]: design.trial_jobs(search, likely_settings(design, search[0]))[0]
            for search in design.searches()
            if search not in searches or searches[search].untried or searches[search].trials
        }
        self._measure(jobs, tuning=True)
        if not any(search.trials for search in searches.values()):
            trials = [seconds for search in first.values() for seconds in self._trial(search)]
            # Reliance is left out here, since a study that runs over is better than none.
            folds = [s for search in searches.values() for s in self._folds(search, examined=False)]
            needed = self._makespan(trials) + self._makespan(folds)
            self._require(needed, " and one trial of each search")

    def admits(self, search: ModelSearch) -> bool:
        """Whether there is time for a search's next trial, and for its folds should it win."""
        if not search.trials and not self.is_optional(search.id):
            return True
        searches = self._searches.values()
        pace = {label: self._pace(label) for label in self._timed}
        waiting = [(work, 0.0) for other in searches for work in other.work_left(untried=False)]
        # A job that is overdue is expected to go on for a quarter of its age.
        jobs = [
            max(pace[work.model] * work.size - age, age / 4)
            for work, age in (*self._pool.ages(), *waiting)
        ]
        # How soon new settings stop early is not known, so their folds count in full.
        hoped = self._fold_seconds(search.id, _next(search), pace[search.id[0]], at_most=True)
        folds = [seconds for s in searches if s is not search for seconds in self._folds(s)]
        folds += max(self._folds(search), hoped, key=sum)
        needed = self._makespan(jobs + self._trial(search)) + self._makespan(folds) + REPORT_SECONDS
        fits = time.monotonic() - self._began + needed <= 60 * (self.minutes or math.inf)
        self._refused |= not fits
        return fits

    def save(self) -> None:
        if self.minutes:
            self._kept.seconds = time.monotonic() - self._began
            self._kept.write(self._study.path)

    def end_search(self) -> None:
        if not self.stopped_search:
            self._kept.stopped_at = self.minutes if self._refused else None
        self.save()

    def _measure(self, jobs: dict[str, Job], *, tuning: bool) -> None:
        """Time a few steps of each model, in the workers that will go on to train it."""
        self._allocations = [self._pool.connect().allocate(job) for job in jobs.values()]
        tasks = {
            label: TaskSpec(f"Timing {label}", Work(label, None), _Timing(job), job)
            for label, job in jobs.items()
        }
        for label, pace in self._pool.run(tasks, tuning=tuning).items():
            # If it has failed, its trials and folds will say why, and take no time.
            self._timed[label] = pace if isinstance(pace, Pace) else Pace()

    def _pace(self, label: str) -> float:
        """A model's seconds per window: the median of its latest trials, or else as timed."""
        paces = [
            pace
            for search, own in self._searches.items()
            if search[0] == label
            for trial in own.stored[-8:]
            if (pace := pace_of(trial))
        ]
        return median(paces) if paces else self._timed[label].training

    def _trial(self, search: ModelSearch) -> list[float]:
        """The seconds of each split of a search's next trial."""
        pace = self._pace(search.id[0])
        return [pace * size for size in search.sizes(_next(search))]

    def _folds(self, search: ModelSearch, *, examined: bool = True) -> list[float]:
        """The seconds of each of a search's folds, if it ended now."""
        if not search.trials and (self.is_optional(search.id) or not search.untried):
            return []
        pace = self._pace(search.id[0])
        if leader := search.leader():
            chosen = chosen_by(leader)
            # Per window that was expected, which allows for how early the leader really stopped.
            if seconds := leader.user_attrs.get("outcome", {}).get("seconds"):
                pace = seconds / sum(search.sizes(chosen))
        else:
            chosen = chosen_by(search.stored[0]) if search.stored else _next(search)
        return self._fold_seconds(search.id, chosen, pace, examined=examined)

    def _fold_seconds(
        self,
        search: SearchId,
        chosen: dict[str, Any],
        pace: float,
        *,
        at_most: bool = False,
        examined: bool = True,
    ) -> list[float]:
        if (key := (search, repr((chosen, at_most)))) not in self._fold_sizes:
            asked = [(own, chosen) for own in self._evaluated]
            asked += [(self._design, {})] * self._design.settings.evaluate.defaults
            self._fold_sizes[key] = [
                (job.work(at_most=at_most), len(job.split.test) * own.examines(search[0]))
                for own, values in asked
                for job in fold_jobs(own, search, values)
            ]
        per_test = examined * self._examining * self._timed[search[0]].predicting
        sizes = self._fold_sizes[key]
        return [pace * work + per_test * tested + SECONDS_PER_JOB for work, tested in sizes]

    def _makespan(self, seconds: Iterable[float]) -> float:
        return makespan(seconds, min(map(self._pool.connect().slots, self._allocations)))

    def _require(self, seconds: float, besides: str) -> None:
        total = time.monotonic() - self._began + seconds + REPORT_SECONDS
        if total > TOLERANCE * 60 * (self.minutes or math.inf):
            raise InputError(
                f"--minutes {self.minutes:g} cannot fit the folds alone: they{besides} need about "
                f"{duration(total)}. Give --minutes {math.ceil(total / 60)} or more, fewer "
                "--models or --epochs, or fewer folds with --protocol subject-kfold."
            )


def fold_jobs(design: Design, search: SearchId, chosen: dict[str, Any]) -> list[Job]:
    """The jobs of the folds that would take these settings from a search."""
    label, protocol, group = search
    splits = design.plans[protocol].folds if protocol in design.plans else []
    seeds = 1 if design.candidates[label].network.closed_form else design.settings.evaluate.seeds
    return [
        design.final_job(label, protocol, s, chosen, 0) for s in splits if s.group == group
    ] * seeds


def likely_settings(design: Design, label: str) -> dict[str, Any]:
    """Settings like a search's winner: its first preset, as the published settings rarely win."""
    presets = design.candidates[label].presets
    listed = auto.CHEAP.get(auto.ADAPTED.get(label, label), ()) if design.screened(label) else ()
    return dict(next((presets[name] for name in (*listed, *presets) if name in presets), {}))


def _next(search: ModelSearch) -> dict[str, Any]:
    return search.start_of(search.untried[0]) if search.untried else {}


@dataclass(frozen=True)
class _Timing:
    job: Job

    def __call__(self, context: Context) -> Steps:
        yield None
        return time_steps(context.cohort, self.job, context.device)
