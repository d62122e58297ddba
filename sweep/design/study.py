"""A study's design: its cohort, splits and models, checked before any work starts."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from data import protocols
from data.cohort import Cohort
from data.errors import InputError, unknown
from sweep.design.candidates import Candidate
from sweep.design.ids import SearchId
from sweep.settings import Settings
from sweep.training.job import Job
from sweep.training.tasks import TASKS


@dataclass(frozen=True)
class Design:
    settings: Settings
    cohort: Cohort
    plans: dict[str, protocols.Plan]
    candidates: dict[str, Candidate]

    @classmethod
    def create(cls, settings: Settings, cohort: Cohort, *, tuned: bool = False) -> "Design":
        """`tuned` says that searched settings exist, even if this command runs no trials."""
        candidates = {label: Candidate.create(label, settings, cohort) for label in settings.models}
        searching = settings.search.trials > 0 and any(c.space for c in candidates.values())
        groups = settings.search.groups if searching or tuned else 0
        plans = {
            name: protocols.plan(
                cohort.meta, name, settings.split, groups=groups, seed=settings.seed
            )
            for name in settings.protocols
        }
        design = cls(settings, cohort, plans, candidates)
        design._check_metric()
        return design

    @property
    def metric(self) -> str:
        """The validation metric that the search optimises."""
        chosen = self.settings.search.metric
        return TASKS[self.cohort.task].criterion if chosen == "auto" else chosen

    def searches(self) -> Iterator[SearchId]:
        for label, candidate in self.candidates.items():
            for protocol, plan in self.plans.items():
                if candidate.space:
                    yield from ((label, protocol, group) for group in range(len(plan.searches)))

    def trial_job(self, search: SearchId, chosen: Mapping[str, Any]) -> Job:
        label, protocol, group = search
        candidate, plan = self.candidates[label], self.plans[protocol]
        params = candidate.params(
            chosen, oversample=plan.oversample, cap=self.settings.search.epochs
        )
        return Job(candidate.network, params, plan.searches[group], self.settings.seed)

    def final_job(
        self,
        label: str,
        protocol: str,
        split: protocols.Split,
        chosen: Mapping[str, Any],
        seed: int,
    ) -> Job:
        candidate, oversample = self.candidates[label], self.plans[protocol].oversample
        few = self.settings.split.train_subjects and protocols.PROTOCOLS[protocol].cross_subject
        if few and len(split.test):
            chosen = {**chosen, "refit": False}  # which would train on more than those subjects
        params = candidate.params(chosen, oversample=oversample, cap=self.settings.evaluate.epochs)
        return Job(candidate.network, params, split, seed)

    def _check_metric(self) -> None:
        task = TASKS[self.cohort.task]
        if self.metric not in ("loss", *task.metrics):
            raise unknown("search.metric", self.metric, ("loss", *task.metrics))
        for protocol, plan in self.plans.items():
            for split in plan.searches if self.metric != "loss" else ():
                y = self.cohort.meta.y[split.val]
                outputs = np.zeros((len(y), len(self.cohort.outputs)))
                if task.score(y, outputs, self.cohort.outputs, [self.metric])[self.metric] is None:
                    raise InputError(
                        f"A search under {protocol} would validate on one class alone, where "
                        f"{self.metric} is undefined. Raise split.validation, or set "
                        "search.metric=loss."
                    )
