"""A trial, as Ray Tune runs it in a reused actor."""

import json
from dataclasses import dataclass, replace
from typing import Any

import torch
from ray import tune

from sweep.cluster.capacity import Share
from sweep.cluster.shares import claim
from sweep.cluster.workers import Failure, SharedCohort
from sweep.settings.schema import Search
from sweep.training.job import Job
from sweep.training.trainer import Trainer


@dataclass(frozen=True)
class Context:
    """What all trials share. A trial's config adds its search's number, settings and share."""

    cohort: SharedCohort
    jobs: list[Job]
    search: Search
    metric: str


def request(config: dict[str, Any]) -> tune.PlacementGroupFactory:
    return tune.PlacementGroupFactory([{"CPU": config["cpus"], "GPU": config["gpus"]}])


class Trial(tune.Trainable):
    """A step trains up to ASHA's next rung. It reports a failure, which spares the actor."""

    def setup(self, config: dict[str, Any], context: Context) -> None:  # type: ignore[override]
        self._context = context
        self.reset_config(config)

    def reset_config(self, new_config: dict[str, Any]) -> bool:
        self._trainer: Trainer | None = None
        self._rung = self._context.search.grace
        return True

    def step(self) -> dict[str, Any]:
        try:
            trainer = self._trainer = self._trainer or self._start()
            while not trainer.chosen and len(trainer.curves) < self._rung:
                trainer.step()
        except Exception as error:
            self._trainer, failure = None, Failure.of(error)
            if isinstance(error, torch.AcceleratorError) and not failure.out_of_memory:
                raise  # such an error sticks to the process, so Tune must replace the actor
            return {"done": True, "failure": failure}
        self._rung *= self._context.search.reduction
        outcome = {
            "value": trainer.value(self._context.metric),
            "epochs": len(trainer.curves),
            "seconds": trainer.seconds,
            "curves": trainer.curves,
        }
        return {"done": trainer.chosen, "outcome": json.dumps(outcome)}

    def _start(self) -> Trainer:
        context, config = self._context, self.config
        job = replace(context.jobs[config["search"]], params=json.loads(config["params"]))
        device = claim(Share(config["cpus"], config["gpus"]))
        return Trainer(context.cohort.open(), job, device, context.metric)
