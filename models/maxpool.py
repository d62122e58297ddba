"""The max-pooling counterpart of `layers.NormPool`."""

from torch import nn

from models.layers import Dropout, NormPool


class NormMaxPool(nn.Sequential):
    """Batch norm, ELU, max pool and dropout over (batch, maps, samples)."""

    def __init__(self, maps: int, pool: int, dropout: float, *, fast: bool = True) -> None:
        super().__init__(
            NormPool(maps, 1, 0.0, fast=fast), nn.MaxPool1d(pool), Dropout(dropout, fast=fast)
        )
