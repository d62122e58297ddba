"""A trial, as Ray Tune runs it in a reused actor."""

import json
from dataclasses import dataclass, replace
from typing import Any

from ray import tune

from sweep.cluster.failures import Failure
from sweep.cluster.shares import claim
from sweep.cluster.workers import SharedCohort
from sweep.search.course import Course
from sweep.settings.schema import Search
from sweep.training.job import Job
from sweep.training.judge import Judge


@dataclass(frozen=True)
class Context:
    """What all trials share. A trial's config adds its search's number, settings and share."""

    cohort: SharedCohort
    # By search: a job a split, and the judge of them all.
    jobs: list[list[Job]]
    judges: list[Judge]
    search: Search
    metric: str
    checkpoint_seconds: float


def request(config: dict[str, Any]) -> tune.PlacementGroupFactory:
    share = config["share"]
    bundle = {"CPU": share.cpus, "GPU": share.gpus}
    return tune.PlacementGroupFactory([bundle], bundle_label_selector=[share.labels])


class Trial(tune.Trainable):
    """A step trains until there is a report. It reports a failure, which spares the actor."""

    def setup(self, config: dict[str, Any], context: Context) -> None:  # type: ignore[override]
        self._context = context
        self.reset_config(config)

    def reset_config(self, new_config: dict[str, Any]) -> bool:
        self._course: Course | None = None
        return True

    def step(self) -> dict[str, Any]:
        try:
            self._course = self._course or self._start()
            report = self._course.advance(self._context.checkpoint_seconds)
        except Exception as error:
            self._course, failure = None, Failure.of(error)
            if failure.card_failed:
                raise  # so that Tune replaces the actor
            return {"done": True, "failure": failure}
        return {"done": report.done, "report": report}

    def _start(self) -> Course:
        context, config = self._context, self.config
        params, search = json.loads(config["params"]), config["search"]
        return Course(
            context.cohort.open(),
            [replace(job, params=params) for job in context.jobs[search]],
            context.judges[search],
            context.search,
            context.metric,
            claim(config["share"]),
            config["checkpoint"],
        )
