"""`--minutes`: ends the search in time for the folds."""

import math
import time
from collections.abc import Callable
from typing import Any

from data.errors import InputError
from sweep.cluster.allocations import Allocation, claim
from sweep.cluster.workers import SharedCohort, Workers
from sweep.design import SearchId
from sweep.design.study import Design
from sweep.display.terminal import duration
from sweep.record.schema import TrialOutcome
from sweep.record.study import Study
from sweep.record.time_used import TimeUsed
from sweep.record.trials import chosen_by
from sweep.search.model_search import ModelSearch
from sweep.training.job import Job
from sweep.training.pace import seconds_per_window

# A study may run over by this factor.
TOLERANCE = 1.25
# A fold is also tested and recorded, and the study ends with its report. In seconds:
SECONDS_PER_FOLD, REPORT_SECONDS = 0.4, 12.0


class TimeBudget:
    """With no `minutes` it admits everything. `began` is when the command did."""

    def __init__(self, design: Design, study: Study, began: float) -> None:
        self.minutes, self._design, self._study = design.settings.minutes, design, study
        self._kept = TimeUsed.read(study.path)
        self._began = began - self._kept.seconds
        self.stopped_search = self._kept.stopped(self.minutes)
        # By model: the cluster's seconds for a window of training.
        self._pace: dict[str, float] = {}
        self._slots: dict[str, int] = {}
        # By search: the seconds that its leader's folds will take, and when its trials will end.
        self._folds: dict[SearchId, float] = {}
        self._busy: dict[SearchId, float] = {}
        self._refused = False

    @property
    def _left(self) -> float:
        return 60 * (self.minutes or math.inf) - (time.monotonic() - self._began)

    def check_folds(self, jobs: list[tuple[str, Job]], connect: Callable[[], Workers]) -> None:
        """Refuse a study with no search if these folds, with their models' labels, cannot fit."""
        if self.minutes and jobs and not self._kept.seconds:
            self._measure(dict(jobs), connect())
            self._require(sum(self._seconds(label, [job]) for label, job in jobs), "")

    def begin_search(self, model_searches: list[ModelSearch], workers: Workers) -> None:
        if not self.minutes:
            return
        first = {
            model_search: self._design.trial_jobs(model_search.id, model_search.upcoming())
            for model_search in model_searches
        }
        self._measure(
            {model_search.id[0]: jobs[0] for model_search, jobs in first.items()}, workers
        )
        for model_search in model_searches:
            chosen = (
                chosen_by(leader) if (leader := model_search.leader) else model_search.upcoming()
            )
            self._folds[model_search.id] = self._folds_of(model_search.id, chosen)
        if not any(model_search.ended for model_search in model_searches):
            trials = sum(
                self._trial_of(model_search.id, model_search.upcoming())
                for model_search in model_searches
            )
            self._require(sum(self._folds.values()) + trials, " and one trial of each search")

    def admits(self, model_search: ModelSearch) -> bool:
        """Whether there is time for the arm's next trial, and for its folds should it win."""
        if not self.minutes:
            return True
        chosen, now = model_search.upcoming(), time.monotonic()
        trial = self._trial_of(model_search.id, chosen)
        dearer = max(0.0, self._folds_of(model_search.id, chosen) - self._folds[model_search.id])
        slots = self._slots[model_search.id[0]]
        running = sum(max(0.0, end - now) for end in self._busy.values()) / slots
        needed = running + trial + dearer + sum(self._folds.values()) + REPORT_SECONDS
        if needed > self._left and (model_search.ended or model_search.running):
            self._refused = True
            return False
        self._busy[model_search.id] = now + trial * slots
        return True

    def note(self, model_search: ModelSearch, outcome: TrialOutcome | None) -> None:
        """Learn from a trial that has ended."""
        if not self.minutes:
            return
        label = model_search.id[0]
        self._busy.pop(model_search.id, None)
        if outcome:
            pace = outcome["seconds"] / outcome["work"] / self._slots[label]
            self._pace[label] = (self._pace[label] + pace) / 2
        if leader := model_search.leader:
            self._folds[model_search.id] = self._folds_of(model_search.id, chosen_by(leader))
        self._write()

    def end_search(self) -> None:
        if self.minutes:
            self._kept.stopped_at = self.minutes if self._refused else None
            self._write()

    def _write(self) -> None:
        self._kept.seconds = time.monotonic() - self._began
        self._kept.write(self._study.path)

    def _measure(self, jobs: dict[str, Job], workers: Workers) -> None:
        """Time a few steps of each model where it will run."""
        import ray

        allocations = {label: workers.allocate(job) for label, job in jobs.items()}
        asked = [
            workers.call(_time, allocation, workers.cohort, jobs[label], allocation)
            for label, allocation in allocations.items()
        ]
        for (label, allocation), seconds in zip(allocations.items(), ray.get(asked), strict=True):
            self._slots[label] = workers.slots(allocation)
            self._pace[label] = seconds / self._slots[label]

    def _seconds(self, label: str, folds: list[Job]) -> float:
        return sum(
            self._pace[label] * job.work() + SECONDS_PER_FOLD / self._slots[label] for job in folds
        )

    def _trial_of(self, search: SearchId, chosen: dict[str, Any]) -> float:
        jobs = self._design.trial_jobs(search, chosen)
        return self._pace[search[0]] * sum(job.as_trial().work() for job in jobs)

    def _folds_of(self, search: SearchId, chosen: dict[str, Any]) -> float:
        label, protocol, group = search
        design, asked = self._design, self._design.settings.evaluate
        splits = [split for split in design.plans[protocol].folds if split.group == group]
        variants = [chosen, {}] if asked.defaults else [chosen]
        jobs = [design.final_job(label, protocol, s, v, 0) for s in splits for v in variants]
        seeds = 1 if design.candidates[label].network.closed_form else asked.seeds
        return seeds * self._seconds(label, jobs)

    def _require(self, seconds: float, besides: str) -> None:
        total = time.monotonic() - self._began + seconds + REPORT_SECONDS
        if total > TOLERANCE * 60 * (self.minutes or math.inf):
            raise InputError(
                f"--minutes {self.minutes:g} cannot fit the folds alone: they{besides} need about "
                f"{duration(total)}. Give --minutes {math.ceil(total / 60)} or more, fewer "
                "--models or --epochs, or fewer folds with --protocol subject-kfold."
            )


def _time(cohort: SharedCohort, job: Job, allocation: Allocation) -> float:
    try:
        return seconds_per_window(cohort.open(), job, claim(allocation))
    except Exception:  # its trials and folds will say why, and take no time
        return 0.0
