"""A trial, as Ray Tune runs it in a reused actor."""

import json
from dataclasses import dataclass, replace
from typing import Any

from ray import tune

from sweep.cluster.allocations import claim
from sweep.cluster.failures import Failure
from sweep.cluster.workers import SharedCohort
from sweep.search.trial_runner import TrialRunner
from sweep.settings.schema import Search
from sweep.tasks.scorer import Scorer
from sweep.training.job import Job


@dataclass(frozen=True)
class Context:
    """What all trials share. A trial's config adds its search's number, settings and share."""

    cohort: SharedCohort
    # By search: a job a split, and the judge of them all.
    jobs: list[list[Job]]
    scorers: list[Scorer]
    search: Search
    metric: str
    checkpoint_seconds: float


def request(config: dict[str, Any]) -> tune.PlacementGroupFactory:
    allocation = config["allocation"]
    bundle = {"CPU": allocation.cpus, "GPU": allocation.gpus}
    return tune.PlacementGroupFactory([bundle], bundle_label_selector=[allocation.labels])


class TrialTrainable(tune.Trainable):
    """A step trains until there is a report. It reports a failure, which spares the actor."""

    def setup(self, config: dict[str, Any], context: Context) -> None:  # type: ignore[override]
        self._context = context
        self.reset_config(config)

    def reset_config(self, new_config: dict[str, Any]) -> bool:
        self._runner: TrialRunner | None = None
        return True

    def step(self) -> dict[str, Any]:
        try:
            self._runner = self._runner or self._start()
            report = self._runner.advance(self._context.checkpoint_seconds)
        except Exception as error:
            self._runner, failure = None, Failure.of(error)
            if failure.gpu_failed:
                raise  # so that Tune replaces the actor
            return {"done": True, "failure": failure}
        return {"done": report.done, "report": report}

    def _start(self) -> TrialRunner:
        context, config = self._context, self.config
        params, search = json.loads(config["params"]), config["search"]
        return TrialRunner(
            context.cohort.open(),
            [replace(job, params=params) for job in context.jobs[search]],
            context.scorers[search],
            context.search,
            context.metric,
            claim(config["allocation"]),
            config["checkpoint"],
        )
