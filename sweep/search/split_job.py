"""One split of one trial, as a worker trains it, and its checkpoints."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import torch

from sweep.record.schema import TrialOutcome
from sweep.scheduling.execution import Context, Steps, every
from sweep.tasks.catalogue import Array
from sweep.tasks.scorer import Scorer
from sweep.training.checkpoint import pack, unpack
from sweep.training.job import Job
from sweep.training.trainer import Trainer
from sweep.training.windows import Windows


@dataclass(frozen=True)
class SplitReport:
    """All that a split has reported so far. A report replaces the earlier ones."""

    # Its outcome at each of ASHA's rungs.
    rungs: tuple[TrialOutcome, ...] = ()
    # Once it has ended: its outcome, and its outputs on the windows that it is scored on.
    outcome: TrialOutcome | None = None
    outputs: Array | None = None

    def checkpoint(self, trainer: bytes | None = None) -> bytes:
        state: dict[str, Any] = {"rungs": self.rungs, "outcome": self.outcome}
        if self.outputs is not None:
            state["outputs"] = torch.tensor(self.outputs)
        if trainer:
            state["trainer"] = torch.frombuffer(bytearray(trainer), dtype=torch.uint8)
        return pack(state)

    @classmethod
    def restore(cls, checkpoint: bytes | None) -> "tuple[SplitReport, bytes | None]":
        """The report in a checkpoint, and the trainer's own checkpoint if it was still training."""
        state = (checkpoint and unpack(checkpoint)) or {}
        outputs = np.asarray(state["outputs"]) if "outputs" in state else None
        trainer = state["trainer"].numpy().tobytes() if "trainer" in state else None
        return cls(tuple(state.get("rungs", ())), state.get("outcome"), outputs), trainer


@dataclass(frozen=True)
class SplitJob:
    """Calling it trains `job`, and returns the split's last `SplitReport`."""

    job: Job
    metric: str
    # ASHA's first rung and the factor between rungs, if ASHA judges this split.
    asha: tuple[int, int] | None = None
    # What scores a rung. A search's only split has none: it is scored on the windows that chose
    # the epoch, so its score is the smoothed validation score.
    scorer: Scorer | None = None

    def __call__(self, context: Context) -> Steps:
        trainer = Trainer(context.cohort, self.job, context.device, self.metric)
        report, saved = SplitReport.restore(context.checkpoint)
        if saved:
            trainer.restore(saved)
        is_due = every(context.checkpoint_seconds)
        while True:
            trainer.step()
            if trainer.chosen:
                break
            if self.asha and len(trainer.curves) >= self._rung(len(report.rungs), *self.asha):
                outcome = self._outcome(trainer)
                if self.scorer:
                    outputs = self._predict(trainer, context)
                    outcome["value"] = self.scorer.score(outputs, self.metric)
                yield (report := SplitReport((*report.rungs, outcome)))
            yield report.checkpoint(trainer.checkpoint()) if is_due() else None
        outputs = self._predict(trainer, context).astype(float)
        return SplitReport(report.rungs, self._outcome(trainer), outputs)

    @staticmethod
    def _rung(number: int, grace: int, reduction: int) -> int:
        return int(grace * reduction**number)

    def _predict(self, trainer: Trainer, context: Context) -> Array:
        predictor, windows = trainer.finish(), self.job.split.scored_windows
        align = predictor.settings.align
        return predictor.outputs(Windows.of(context.cohort, windows, context.device, align=align))

    def _outcome(self, trainer: Trainer) -> TrialOutcome:
        split, epochs = self.job.split, len(trainer.curves)
        return {
            "value": trainer.value(self.metric),
            "epochs": epochs,
            "seconds": trainer.seconds,
            "work": epochs * (len(split.train) + len(split.val) / 3),
            "curves": list(trainer.curves),
        }


def split_whole_trial(checkpoint: bytes, sizes: list[int], grace: int, factor: int) -> list[bytes]:
    """One checkpoint per split, from the one that formats 1 and 2 kept for a whole trial.

    `sizes` are the numbers of windows that the splits are scored on. That checkpoint has only the
    totals of the finished splits, which go to the first. The rungs that it had passed are marked
    by empty outcomes.
    """
    if not (state := unpack(checkpoint)):
        return []
    past, parts = state["past"], np.split(np.asarray(state["outputs"]), np.cumsum(sizes))
    nothing: TrialOutcome = {"epochs": 0, "seconds": 0.0, "work": 0}
    found = [
        SplitReport((), nothing if split else past, parts[split]).checkpoint()
        for split in range(past["splits"])
    ]
    if "trainer" in state:
        passed = round(np.log(state["rung"] / grace) / np.log(factor))
        report = SplitReport((TrialOutcome(value=None),) * passed)
        found.append(report.checkpoint(state["trainer"].numpy().tobytes()))
    return found
