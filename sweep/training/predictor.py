"""A network with its input scaling: what validation, a fold's test and `predict` all apply."""

import copy
import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn.modules.batchnorm import _BatchNorm

from sweep.settings.training import Training
from sweep.training.job import training_values
from sweep.training.network import Network
from sweep.training.windows import Positions, Windows

# In microvolts. A channel that varies less is flat, and is not magnified.
FLAT = 1e-6


class Diverged(ArithmeticError):
    def __init__(self) -> None:
        super().__init__("training gave values that are not finite; lower the learning rate")


class Predictor(nn.Module):
    mean: Tensor
    spread: Tensor

    def __init__(
        self, network: Network, shape: Mapping[str, Any], params: Mapping[str, Any]
    ) -> None:
        super().__init__()
        self.settings = Training(**training_values(params))
        self.network = network.build(shape, params)
        self.register_buffer("mean", torch.zeros(shape["n_chans"], 1))
        self.register_buffer("spread", torch.ones(shape["n_chans"], 1))

    def fit_scaling(self, training: Windows) -> None:
        if self.settings.normalize == "channel":
            self.mean, spread = training.channel_statistics()
            self.spread = torch.where(spread > FLAT, spread, 1.0)

    def scale(self, batch: Tensor) -> Tensor:
        if self.settings.normalize == "window":
            centred = batch - batch.mean(dim=2, keepdim=True)
            spread = centred.square().mean(dim=2, keepdim=True).sqrt()
            return centred / torch.where(spread > FLAT, spread, math.inf)
        return (batch - self.mean) / self.spread

    def forward(self, batch: Tensor) -> Tensor:
        return self.network(self.scale(batch))

    @torch.no_grad()
    def infer(self, windows: Windows) -> Tensor:
        """The raw outputs for `windows`, in order, on the CPU."""
        self.eval()
        if self.settings.adapt_bn:
            raw = self._infer_adapted(windows)
        else:
            raw = torch.cat(list(map(self, windows.chunks(size=self.settings.batch_size)))).cpu()
        if not raw.isfinite().all():
            raise Diverged
        return raw

    def _infer_adapted(self, windows: Windows) -> Tensor:
        adapted, parts, size = copy.deepcopy(self), [], self.settings.batch_size
        for positions in windows.by_subject:
            adapted._adapt(windows, positions, start=self)
            parts += [adapted(batch) for batch in windows.chunks(positions, size)]
        return torch.cat(parts).cpu()[np.argsort(np.concatenate(windows.by_subject))]

    def _adapt(self, windows: Windows, positions: Positions, start: "Predictor") -> None:
        """Replace the batch norms' statistics by those of one subject's unlabelled windows."""
        self.load_state_dict(start.state_dict())
        if len(positions) < 2:
            return
        for layer in self.modules():
            if isinstance(layer, _BatchNorm):
                layer.reset_running_stats()
                layer.momentum = None
                layer.train()
        # Neighbouring windows tend to share a class, so each batch spans the whole recording.
        n_batches = math.ceil(len(positions) / self.settings.batch_size)
        for first in range(n_batches):
            self(windows.take(positions[first::n_batches]))
        self.eval()
