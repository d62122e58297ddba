"""Complex cross-spectra in their tangent space at the identity, with a linear read-out."""

from typing import Annotated, Any, ClassVar

import torch
from pydantic import Field
from torch import Tensor

from models.closed_form import ClosedFormModel, Readout
from models.portfolio import CLOSED_FORM, Presets
from models.settings import Count, Positive, require_length
from models.spectra import bands_of, bins_of, detrended

# With more channels than this many features allow, each channel is paired with only some others.
MOST_FEATURES = 12_288

_RELATIVE = CLOSED_FORM | {"level": True}


class Cospectra(ClosedFormModel):
    """The matrix logarithm of each band's cross-spectral matrix, in `segments` parts of a window.

    The real part is a covariance, and the imaginary part holds the phase lags between channels.
    Many channels are dealt into interleaved sets with one matrix each, so that time and memory
    grow in proportion to the number of channels, and not to its square.
    """

    published: ClassVar[dict[str, Any]] = {"normalize": "none"}
    space: ClassVar[dict[str, Any]] = {"c": {"low": 1e-4, "high": 0.1, "log": True}}
    portfolio: ClassVar[Presets] = {
        "relative": _RELATIVE,
        "absolute": CLOSED_FORM,
        "timed": _RELATIVE | {"segments": 3},
        "one-sided": _RELATIVE | {"mirror": False},
    }

    def __init__(
        self,
        n_chans: int,
        n_times: int,
        n_outputs: int,
        sfreq: float,
        *,
        c: Positive = 0.001,
        shrinkage: Annotated[float, Field(ge=1e-4, lt=1)] = 0.02,
        segments: Count = 1,
    ) -> None:
        super().__init__()
        require_length(n_times, 4 * segments)
        self.length, self.shrinkage = n_times // segments, shrinkage
        self.bins = [bins_of(low, high, self.length, sfreq) for low, high in bands_of(sfreq)]
        matrices = segments * len(self.bins)
        largest = max(1, MOST_FEATURES // (matrices * n_chans))
        self.sets = -(-n_chans // largest)
        self.reads = shrinkage, segments
        sizes = [len(range(first, n_chans, self.sets)) for first in range(self.sets)]
        self.readout = Readout(matrices * sum(size**2 for size in sizes), n_outputs, c)

    def features(self, x: Tensor) -> Tensor:
        parts = x.float().unfold(2, self.length, self.length).transpose(1, 2)
        spectra = torch.fft.rfft(detrended(parts), norm="forward")
        logarithms = [
            self._logarithm(spectra[:, :, first :: self.sets, bins])
            for bins in self.bins
            for first in range(self.sets)
        ]
        return torch.cat(logarithms, dim=1)

    def _logarithm(self, band: Tensor) -> Tensor:
        """The real upper triangle and the imaginary lower one, which hold the whole matrix."""
        cross = band @ band.mH
        power = cross.diagonal(dim1=2, dim2=3).real.mean(2)[..., None] + 1e-12
        values, axes = torch.linalg.eigh(cross / power[..., None])
        shrunk = (1 - self.shrinkage) * values.relu() + self.shrinkage
        logarithm = (axes * (shrunk * power).log()[..., None, :]) @ axes.mH
        return (logarithm.real.triu() + logarithm.imag.tril(-1)).flatten(1)
