"""A selection of windows, read a batch at a time so that it is never copied whole."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

Positions = NDArray[np.int64]

# Passes over the data take this many values at once, which stay in cache.
CHUNK_VALUES = 1 << 20
# Directions with less than this share of the largest variance hold only rounding error.
RANK_TOLERANCE = 1e-9


class Windows:
    """The windows `indices` of `x`. Positions count within `indices`.

    With `align`, each subject is centred and whitened by their own windows in the selection
    (Euclidean alignment).
    """

    def __init__(
        self,
        x: NDArray[np.float32],
        indices: Positions,
        subjects: NDArray[Any],
        device: torch.device,
        *,
        align: bool,
    ) -> None:
        self._x, self._indices, self._device = x, indices, device
        names, self._subject = np.unique(subjects[indices], return_inverse=True)
        self.by_subject = [np.flatnonzero(self._subject == code) for code in range(len(names))]
        self._alignment: tuple[Tensor, Tensor] | None = None
        if align:
            centres, whiteners = zip(*map(self._whitening, self.by_subject), strict=True)
            self._alignment = torch.stack(centres), torch.stack(whiteners)

    def __len__(self) -> int:
        return len(self._indices)

    def take(self, positions: Positions) -> Tensor:
        batch = torch.from_numpy(self._x[self._indices[positions]]).to(self._device)
        if self._alignment is None:
            return batch
        centre, whitener = (part[self._subject[positions]] for part in self._alignment)
        return whitener @ (batch - centre)

    def chunks(self, positions: Positions | None = None, size: int = 0) -> Iterator[Tensor]:
        """The windows in order, `size` at a time."""
        positions = np.arange(len(self)) if positions is None else positions
        size = size or max(1, CHUNK_VALUES // self._x[0].size)
        for start in range(0, len(positions), size):
            yield self.take(positions[start : start + size])

    def channel_statistics(self) -> tuple[Tensor, Tensor]:
        """Each channel's mean and standard deviation, as columns."""
        means, variances = [], []
        for chunk in self.chunks():
            mean = chunk.mean(dim=2, keepdim=True)
            means.append(mean.double())
            variances.append(chunk.sub_(mean).square_().mean(dim=2, keepdim=True).double())
        between, mean = torch.var_mean(torch.cat(means), dim=0, correction=0)
        return mean.float(), (between + torch.cat(variances).mean(dim=0)).sqrt().float()

    def _whitening(self, positions: Positions) -> tuple[Tensor, Tensor]:
        """One subject's channel means, and the inverse square root of their mean covariance."""
        means, covariances = [], []
        for chunk in self.chunks(positions):
            centred = chunk.double()
            means.append(centred.mean(dim=2, keepdim=True))
            centred -= means[-1]
            covariances.append((centred @ centred.mT).sum(dim=0) / centred.shape[2])
        values, vectors = torch.linalg.eigh(torch.stack(covariances).sum(dim=0) / len(positions))
        # An average reference or a flat channel leaves empty directions, which stay empty.
        scales = torch.where(values > values[-1] * RANK_TOLERANCE, values.abs().rsqrt(), 0.0)
        return torch.cat(means).mean(dim=0).float(), ((vectors * scales) @ vectors.mT).float()
