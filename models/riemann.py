"""Covariance matrices in their tangent space (Barachant et al. 2012), with a linear read-out."""

import warnings
from collections.abc import Iterable
from typing import Annotated, Any, ClassVar

import torch
from pydantic import Field
from pyriemann.geometry.mean import mean_riemann
from pyriemann.geometry.tangentspace import tangent_space
from torch import Tensor, nn

from models.errors import ModelError
from models.settings import Positive, require_length
from models.solved import Readout

# The reference point need only be central, so a sample of the windows and a few steps find it.
REFERENCE_WINDOWS, REFERENCE_STEPS = 500, 10


class Riemann(nn.Module):
    """Each window's covariance in one band, mapped to the tangent space at the training mean.

    Shrinkage towards the identity gives full rank to average-referenced data, to flat channels
    and to windows with fewer samples than channels.
    """

    space: ClassVar[dict[str, Any]] = {
        "c": {"low": 1e-4, "high": 10.0, "log": True},
        "shrinkage": {"low": 1e-3, "high": 0.3, "log": True},
        "low_hz": [1.0, 4.0, 8.0],
        "high_hz": [30.0, 45.0],
    }

    band: Tensor
    reference: Tensor

    def __init__(
        self,
        n_chans: int,
        n_times: int,
        n_outputs: int,
        sfreq: float,
        *,
        c: Positive = 0.01,
        shrinkage: Annotated[float, Field(ge=1e-4, lt=1)] = 0.01,
        low_hz: Positive = 1.0,
        high_hz: Positive = 45.0,
    ) -> None:
        super().__init__()
        require_length(n_times, 4)
        if low_hz >= high_hz:
            raise ModelError(f"low_hz ({low_hz:g}) must be below high_hz ({high_hz:g}).")
        hz = torch.arange(n_times // 2 + 1) * sfreq / n_times
        band = (hz >= low_hz) & (hz <= high_hz)
        band[1 + (hz[1:] - (low_hz + high_hz) / 2).abs().argmin()] = True  # never empty
        self.register_buffer("band", band.nonzero()[:, 0], persistent=False)
        self.register_buffer("reference", torch.eye(n_chans))
        self.shrinkage = shrinkage
        self.readout = Readout(n_chans * (n_chans + 1) // 2, n_outputs, c)

    def covariances(self, x: Tensor) -> Tensor:
        """By Parseval's theorem the band's Fourier coefficients give them, with no filtering."""
        spectra = torch.fft.rfft(x.double(), norm="forward")[..., self.band]
        parts = torch.view_as_real(spectra).flatten(2)
        sample = 2 * parts @ parts.mT
        variance = sample.diagonal(dim1=1, dim2=2).mean(1)[:, None, None] + 1e-20
        identity = torch.eye(x.shape[1], dtype=sample.dtype, device=x.device)
        return ((1 - self.shrinkage) * sample + self.shrinkage * variance * identity).to(x.dtype)

    def features(self, covariances: Tensor) -> Tensor:
        return tangent_space(covariances.double(), self.reference.double())

    def forward(self, x: Tensor) -> Tensor:
        return self.readout(self.features(self.covariances(x))).to(x.dtype)

    @torch.no_grad()
    def solve(self, batches: Iterable[Tensor], y: Tensor, weights: Tensor) -> None:
        covariances = [self.covariances(x) for x in batches]
        step = -(-len(y) // REFERENCE_WINDOWS)
        sample = torch.cat([batch[::step] for batch in covariances]).double()
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Convergence not reached")
            self.reference.copy_(mean_riemann(sample, tol=1e-3, maxiter=REFERENCE_STEPS))
        self.readout.solve(torch.cat([self.features(batch) for batch in covariances]), y, weights)
