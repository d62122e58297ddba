"""Scores a predictor on the validation windows."""

from collections.abc import Collection

import numpy as np
import torch

from data.cohort import Cohort
from data.protocols import Split
from sweep.training.predictor import Predictor
from sweep.training.tasks import TASKS
from sweep.training.windows import Windows


class Validation:
    def __init__(
        self,
        cohort: Cohort,
        split: Split,
        metrics: Collection[str],
        device: torch.device,
        *,
        align: bool,
    ) -> None:
        subjects = cohort.meta.subject
        self._task, self._names = TASKS[cohort.task], cohort.outputs
        self._metrics = [name for name in self._task.metrics if name in metrics]
        self._windows = Windows(cohort.x, split.val, subjects, device, align=align)
        self._y = cohort.meta.y[split.val]
        self._weights = torch.from_numpy(self._task.weights(self._y))
        # Held-out subjects are scored one by one, as the test subjects will be. That takes labels
        # that vary within each: patients against controls, say, can only be pooled.
        self._parts = self._windows.by_subject
        held_out = not set(np.unique(subjects[split.val])) & set(np.unique(subjects[split.train]))
        if not held_out or any(len(np.unique(self._y[part], axis=0)) < 2 for part in self._parts):
            self._parts = [np.arange(len(self._y))]

    def __call__(self, predictor: Predictor) -> dict[str, float | None]:
        raw = predictor.infer(self._windows)
        losses = self._task.losses(raw, torch.from_numpy(self._y))
        outputs = self._task.output(raw).numpy()
        scores = [
            self._task.score(self._y[part], outputs[part], self._names, self._metrics)
            for part in self._parts
        ]
        row: dict[str, float | None] = {"val_loss": float((losses * self._weights).mean())}
        for name in self._metrics:
            values = [score[name] for score in scores]
            row[f"val_{name}"] = None if None in values else float(np.mean(values))
        return row
