"""One trial's way through the splits of its search, as a worker runs it."""

import time
from dataclasses import dataclass
from typing import Literal

import numpy as np
import torch

from data.cohort import Cohort
from sweep.record.schema import TrialOutcome
from sweep.settings.schema import Search
from sweep.tasks.catalogue import Array
from sweep.tasks.scorer import Scorer
from sweep.training.checkpoint import pack, unpack
from sweep.training.job import Job
from sweep.training.trainer import Trainer
from sweep.training.windows import Windows


@dataclass(frozen=True)
class TrialReport:
    """Where a trial stands: at one of ASHA's rungs, at a split's end, or due to be saved."""

    at: Literal["rung", "split", "pause"]
    done: bool
    outcome: TrialOutcome
    # On the judged windows of the splits that it has finished.
    outputs: Array
    checkpoint: bytes | None


class TrialRunner:
    """`scorer` covers the judged windows of all the jobs. `checkpoint` is from a `TrialReport`."""

    def __init__(
        self,
        cohort: Cohort,
        jobs: list[Job],
        scorer: Scorer,
        search: Search,
        metric: str,
        device: torch.device,
        checkpoint: bytes | None = None,
    ) -> None:
        self._cohort, self._scorer, self._device = cohort, scorer, device
        self._jobs, self._search, self._metric = [job.as_trial() for job in jobs], search, metric
        self._trainer: Trainer | None = None
        self._saved = time.monotonic()
        state = (checkpoint and unpack(checkpoint)) or {}
        nothing: TrialOutcome = {"epochs": 0, "splits": 0, "seconds": 0.0, "work": 0}
        self._past: TrialOutcome = state.get("past") or nothing
        self._rung = state.get("rung", search.grace)
        self._outputs = np.asarray(state.get("outputs", np.empty((0, len(cohort.outputs)))))
        if "trainer" in state:
            self._current().restore(state["trainer"].numpy().tobytes())

    def advance(self, every: float) -> TrialReport:
        """Train until there is something to judge, or for about `every` so many seconds."""
        trainer = self._current()
        while True:
            trainer.step()
            due = time.monotonic() - self._saved >= every
            if trainer.chosen:
                return self._end_split(trainer)
            if not self._past["splits"] and len(trainer.curves) >= self._rung:
                self._rung *= self._search.reduction
                return self._report("rung", self._value(trainer, None), save=due)
            if due:
                return self._report("pause", None, save=True)

    def _current(self) -> Trainer:
        if self._trainer is None:
            job = self._jobs[self._past["splits"]]
            self._trainer = Trainer(self._cohort, job, self._device, self._metric)
        return self._trainer

    def _predict(self, trainer: Trainer) -> Array:
        predictor, windows = trainer.finish(), self._jobs[self._past["splits"]].split.scored_windows
        align = predictor.settings.align
        return predictor.outputs(Windows.of(self._cohort, windows, self._device, align=align))

    def _value(self, trainer: Trainer, outputs: Array | None) -> float | None:
        """A lone split judges by the windows that chose the epoch, so its score is smoothed."""
        if len(self._jobs) == 1:
            return trainer.value(self._metric)
        outputs = self._predict(trainer) if outputs is None else outputs
        return self._scorer.among(slice(len(outputs))).score(outputs, self._metric)

    def _end_split(self, trainer: Trainer) -> TrialReport:
        self._outputs = np.concatenate([self._outputs, self._predict(trainer)])
        value = self._value(trainer, self._outputs)
        self._past = self._totals() | {"splits": self._past["splits"] + 1}
        self._trainer = None
        return self._report("split", value, save=self._past["splits"] < len(self._jobs))

    def _totals(self) -> TrialOutcome:
        if (trainer := self._trainer) is None:
            return self._past
        split, epochs = self._jobs[self._past["splits"]].split, len(trainer.curves)
        work = epochs * (len(split.train) + len(split.val) / 3)
        return self._past | {
            "curves": self._past.get("curves", trainer.curves),
            "epochs": self._past["epochs"] + epochs,
            "seconds": self._past["seconds"] + trainer.seconds,
            "work": self._past["work"] + work,
        }

    def _report(
        self, at: Literal["rung", "split", "pause"], value: float | None, *, save: bool
    ) -> TrialReport:
        done, outcome = self._past["splits"] == len(self._jobs), self._totals() | {"value": value}
        return TrialReport(at, done, outcome, self._outputs, self._checkpoint() if save else None)

    def _checkpoint(self) -> bytes:
        self._saved = time.monotonic()
        state = {"past": self._past, "rung": self._rung, "outputs": torch.tensor(self._outputs)}
        if self._trainer is not None:
            content = bytearray(self._trainer.checkpoint())
            state["trainer"] = torch.frombuffer(content, dtype=torch.uint8)
        return pack(state)
