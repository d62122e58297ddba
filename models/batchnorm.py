"""A batch norm's bookkeeping, for the fast paths that do its work without calling it."""

from typing import cast

import torch
from torch import Tensor
from torch.nn.modules.batchnorm import _BatchNorm as BatchNorm


def uses_batch(norm: BatchNorm) -> bool:
    """Whether the layer would normalise by the batch's own statistics."""
    return norm.training or norm.running_mean is None


def running(norm: BatchNorm) -> Tensor:
    """The running mean and variance, stacked."""
    return torch.stack([cast(Tensor, norm.running_mean), cast(Tensor, norm.running_var)])


def update(norm: BatchNorm, moments: Tensor, count: int) -> None:
    """Update the running statistics by the stacked mean and biased variance of `count` values."""
    if not (norm.training and norm.track_running_stats):
        return
    running_mean, running_var = cast(Tensor, norm.running_mean), cast(Tensor, norm.running_var)
    batches = cast(Tensor, norm.num_batches_tracked).add_(1)
    share = batches.to(running_mean).reciprocal() if norm.momentum is None else norm.momentum
    mean, variance = moments.detach().to(running_mean)
    running_mean.lerp_(mean, share)
    running_var.lerp_(variance * (count / (count - 1)), share)
