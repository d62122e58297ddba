"""Improves one network on one set of windows, an epoch at a time."""

import copy
import math
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray

from data.cohort import Cohort
from models.layers import constrain
from sweep.training.augment import augment
from sweep.training.job import Job, shape_of
from sweep.training.predictor import Predictor
from sweep.training.tasks import TASKS
from sweep.training.windows import Positions, Windows


class Learner:
    """Everything here is fitted on the windows `indices` alone."""

    def __init__(self, cohort: Cohort, job: Job, indices: Positions, device: torch.device) -> None:
        self._task, self._seed, self._device = TASKS[cohort.task], job.seed, device
        torch.manual_seed(job.seed)
        self._live = Predictor(job.network, shape_of(cohort), job.params).to(device)
        self._settings = settings = self._live.settings
        self._windows = Windows(
            cohort.x, indices, cohort.meta.subject, device, align=settings.align
        )
        self._live.fit_scaling(self._windows)
        self._labels = cohort.meta.y[indices]
        self._y = torch.from_numpy(self._labels).to(device)
        self._balanced = self._task.weights(self._labels)
        self.closed_form = job.network.closed_form
        self.n_parameters = sum(weight.numel() for weight in self._live.parameters())
        averaged = settings.average > 0 and not self.closed_form
        self.predictor = copy.deepcopy(self._live) if averaged else self._live
        if not self.closed_form:
            self._optimizer = torch.optim.Adam(
                self._live.parameters(), settings.lr, weight_decay=settings.weight_decay, fused=True
            )
            self._half = _half_type(device) if settings.mixed_precision else None
            self._scaler = torch.amp.GradScaler(device.type, enabled=self._half is torch.float16)
        self._steps = 0

    def epoch(self, number: int, lr: float) -> float | None:
        """Train for an epoch and return its mean loss.

        Its random numbers depend on the seed and `number` alone, so a resumed run repeats them.
        """
        if self.closed_form:
            self._solve()
            return None
        rng = np.random.default_rng([self._seed, number])
        torch.manual_seed(int(rng.integers(2**63)))
        order, weights = self._draw(rng)
        for group in self._optimizer.param_groups:
            group["lr"] = lr
        self._live.train()
        # Batches of one size, since a small last one would jolt the weights and statistics.
        batches = np.array_split(order, math.ceil(len(order) / self._settings.batch_size))
        total = torch.zeros((), device=self._device)
        for positions in batches:
            total += self._step(positions, weights[positions])
            self._average(self._settings.average * len(batches))
        return total.item() / len(batches)

    def _draw(self, rng: np.random.Generator) -> tuple[Positions, torch.Tensor]:
        """The epoch's order of windows, and each window's weight in the loss."""
        order, weights = np.arange(len(self._labels)), self._balanced
        if self._settings.balance == "oversample" and np.ptp(weights) > 0:
            order = _oversample(self._labels, rng)
        if self._settings.balance != "weights":
            weights = np.ones_like(weights)
        return rng.permutation(order), torch.from_numpy(weights).to(self._device)

    def _step(self, positions: Positions, weights: torch.Tensor) -> torch.Tensor:
        batch = augment(self._live.scale(self._windows.take(positions)), self._settings)
        with torch.autocast(self._device.type, self._half, enabled=self._half is not None):
            raw = self._live.network(batch)
        loss = (self._task.losses(raw.float(), self._y[positions]) * weights).mean()
        self._optimizer.zero_grad()
        self._scaler.scale(loss).backward()
        self._scaler.step(self._optimizer)
        self._scaler.update()
        constrain(self._live.network)
        return loss.detach()

    @torch.no_grad()
    def _average(self, horizon: float) -> None:
        self._steps += 1
        if self.predictor is self._live:
            return
        # At first the average spans the later third of the steps, and forgets the random start.
        share = 1 / max(1.0, min(horizon, self._steps / 3))
        for mine, live in zip(self.predictor.parameters(), self._live.parameters(), strict=True):
            mine.lerp_(live, share)
        for mine_, live_ in zip(self.predictor.buffers(), self._live.buffers(), strict=True):
            mine_.lerp_(live_, share) if live_.is_floating_point() else mine_.copy_(live_)

    def _solve(self) -> None:
        balanced = self._settings.balance != "none"
        weights = torch.from_numpy(self._balanced if balanced else np.ones_like(self._balanced))
        network: Any = self._live.network
        with torch.no_grad():
            network.solve(
                map(self._live.scale, self._windows.chunks()), self._y, weights.to(self._device)
            )

    def state_dict(self) -> dict[str, Any]:
        return {
            "live": self._live.state_dict(),
            "predictor": None if self.predictor is self._live else self.predictor.state_dict(),
            "optimizer": {str(k): v for k, v in self._optimizer.state_dict()["state"].items()},
            "scaler": self._scaler.state_dict(),
            "steps": self._steps,
        }

    def load_state_dict(self, state: dict[str, Any]) -> None:
        self._live.load_state_dict(state["live"])
        if state["predictor"] is not None:
            self.predictor.load_state_dict(state["predictor"])
        moments = {int(index): value for index, value in state["optimizer"].items()}
        self._optimizer.load_state_dict(self._optimizer.state_dict() | {"state": moments})
        if state["scaler"]:
            self._scaler.load_state_dict(state["scaler"])
        self._steps = state["steps"]


def _oversample(labels: NDArray[np.int64], rng: np.random.Generator) -> Positions:
    """Every window, the rarer ones repeated until each class is as large as the largest."""
    classes, counts = np.unique(labels, return_counts=True)
    members = (rng.permutation(np.flatnonzero(labels == label)) for label in classes)
    return np.concatenate([np.resize(windows, counts.max()) for windows in members])


def _half_type(device: torch.device) -> torch.dtype | None:
    if device.type != "cuda":
        return None
    native = torch.cuda.is_bf16_supported(including_emulation=False)
    return torch.bfloat16 if native else torch.float16
