"""ShallowConvNet (Schirrmeister et al. 2017), made for 250 Hz."""

from typing import Any, ClassVar

from torch import Tensor, nn
from torch.nn import functional

from models.layers import Dropout
from models.settings import Count, Positive, Probability, require_length, samples

STRIDES_A_POOL = 5
POWER_FLOOR = 1e-6


class ShallowConvNet(nn.Module):
    """Temporal and spatial filters whose log power, in overlapping pools, is classified."""

    published: ClassVar[dict[str, Any]] = {"lr": 1e-3}
    space: ClassVar[dict[str, Any]] = {
        "filters": [16, 24, 40, 64],
        "kernel_seconds": [0.05, 0.075, 0.1],
        "pool_seconds": [0.15, 0.2, 0.3],
        "dropout": {"low": 0.1, "high": 0.7},
        "lr": {"low": 1e-4, "high": 5e-3, "log": True},
    }

    def __init__(
        self,
        n_chans: int,
        n_times: int,
        n_outputs: int,
        sfreq: float,
        *,
        filters: Count = 40,
        kernel_seconds: Positive = 0.1,
        pool_seconds: Positive = 0.3,
        dropout: Probability = 0.5,
        fast: bool = True,
    ) -> None:
        super().__init__()
        kernel = samples(kernel_seconds, sfreq)
        self.stride, self.fast = samples(pool_seconds / STRIDES_A_POOL, sfreq), fast
        shortest = kernel - 1 + STRIDES_A_POOL * self.stride
        require_length(n_times, shortest)
        self.temporal = nn.Conv2d(1, filters, (1, kernel))
        self.spatial = nn.Conv2d(filters, filters, (n_chans, 1), bias=False)
        self.norm = nn.BatchNorm1d(filters)
        self.head = nn.Sequential(
            Dropout(dropout, fast=fast),
            nn.Flatten(),
            nn.Linear(filters * ((n_times - shortest) // self.stride + 1), n_outputs),
        )

    def forward(self, x: Tensor) -> Tensor:
        return self.head(self._power(x).clamp(min=POWER_FLOOR).log())

    def _power(self, x: Tensor) -> Tensor:
        maps = self.norm(self.spatial(self.temporal(x[:, None])).squeeze(2))
        return functional.avg_pool1d(maps**2, STRIDES_A_POOL * self.stride, self.stride)
