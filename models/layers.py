"""Layers that the networks share.

With `fast=False` each is plain PyTorch and serves as the definition of its fast path.
"""

from typing import TypeVar

import torch
from torch import Tensor, nn
from torch.nn import functional

from models import algebra, kernels
from models.algebra import same_padding
from models.kernels.dropout import KEEP_ALL, draw, dropout
from models.kernels.normpool import ELU, norm_pool

Layer = TypeVar("Layer", bound=nn.Module)


def bounded(layer: Layer, max_norm: float) -> Layer:
    """Mark a layer so that `constrain` limits the norm of each output's weights."""
    vars(layer)["max_weight_norm"] = max_norm
    return layer


@torch.no_grad()
def constrain(module: nn.Module) -> None:
    """Apply every max-norm bound in a model. Call it after each optimiser step."""
    for layer in module.modules():
        if bound := vars(layer).get("max_weight_norm"):
            layer.get_parameter("weight").renorm_(2, 0, bound)


class Dropout(nn.Dropout):
    """Dropout whose fast path draws one seed per call, instead of one random number per value."""

    def __init__(self, p: float, *, fast: bool = True) -> None:
        super().__init__(p)
        self.fast = fast

    def forward(self, x: Tensor) -> Tensor:
        if self.fast and kernels.serve(x):
            return dropout(x, draw(self))
        return super().forward(x)


class SameConv1d(nn.Conv1d):
    """A convolution over (batch, maps, samples) that keeps the length."""

    def __init__(
        self,
        inputs: int,
        outputs: int,
        kernel: int,
        *,
        groups: int = 1,
        bias: bool = False,
        fast: bool = True,
    ) -> None:
        super().__init__(inputs, outputs, kernel, groups=groups, bias=bias)
        self.fast = fast

    def forward(self, x: Tensor) -> Tensor:
        if self.fast:
            return algebra.convolve(x, self.weight, self.bias, groups=self.groups, same=True)
        return super().forward(functional.pad(x, same_padding(self.kernel_size[0])))


class TemporalConv(nn.Conv2d):
    """Filters every channel alike: (batch, channels, samples) to (batch, filters, ...)."""

    def __init__(self, filters: int, kernel: int, *, bias: bool = False) -> None:
        super().__init__(1, filters, (1, kernel), bias=bias)

    def forward(self, x: Tensor) -> Tensor:
        return super().forward(functional.pad(x[:, None], same_padding(self.kernel_size[1])))


class SpatialConv(nn.Conv2d):
    """`depth` sums over the channels for each filter, giving (batch, filters * depth, samples)."""

    def __init__(self, n_chans: int, filters: int, depth: int) -> None:
        super().__init__(filters, filters * depth, (n_chans, 1), groups=filters, bias=False)

    def forward(self, x: Tensor) -> Tensor:
        return super().forward(x).squeeze(2)


class NormPool(nn.Module):
    """Batch norm, ELU, average pool and dropout over (batch, maps, samples).

    `drop_first` puts the dropout before the pool. A pool of 1 means no pooling.
    """

    def __init__(
        self, maps: int, pool: int, dropout: float, *, drop_first: bool = False, fast: bool = True
    ) -> None:
        super().__init__()
        self.norm = nn.BatchNorm1d(maps)
        self.dropout = Dropout(dropout, fast=fast)
        self.pool, self.drop_first, self.fast = pool, drop_first, fast

    def forward(self, x: Tensor) -> Tensor:
        if self.fast and kernels.serve(x, self.norm.weight):
            mask = draw(self.dropout) if self.drop_first else KEEP_ALL
            x = norm_pool(x, self.norm, (ELU, mask, self.pool))
            return x if self.drop_first else self.dropout(x)
        x = functional.elu(self.norm(x))
        if self.drop_first:
            return functional.avg_pool1d(self.dropout(x), self.pool)
        return self.dropout(functional.avg_pool1d(x, self.pool))


class LinearFront(nn.Module):
    """Temporal convolution, batch norm and depthwise spatial convolution, with no activation.

    Maps (batch, channels, samples) to (batch, filters * depth, samples). The spatial weights have
    a max-norm of 1.
    """

    def __init__(
        self, n_chans: int, filters: int, kernel: int, depth: int = 2, *, fast: bool = True
    ) -> None:
        super().__init__()
        self.temporal = TemporalConv(filters, kernel)
        self.norm = nn.BatchNorm2d(filters)
        self.spatial = bounded(SpatialConv(n_chans, filters, depth), 1.0)
        self.fast = fast

    def forward(self, x: Tensor) -> Tensor:
        if not self.fast:
            return self.spatial(self.norm(self.temporal(x)))
        # Linear layers commute: mix the channels first, and filter one row per map.
        weight, bias, _ = algebra.fold(x, [self.temporal], [self.norm])
        spatial = self.spatial.weight.flatten(1)
        depth = len(spatial) // len(weight)
        weight = weight[:, None].to(spatial.dtype).repeat_interleave(depth, 0)
        bias = bias.to(spatial.dtype).repeat_interleave(depth) * spatial.sum(1)
        mixed = algebra.mix(x, spatial)
        return algebra.convolve(mixed, weight, bias, groups=len(spatial), same=True)
