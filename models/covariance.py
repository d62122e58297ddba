"""The covariance of a window's channels within frequency bands."""

from collections.abc import Sequence

import torch
from torch import Tensor


def covariances(x: Tensor, bands: Sequence[slice], shrinkage: float) -> Tensor:
    """(windows, bands, channels, channels), by Parseval's theorem and with no filtering.

    Each band is a slice of Fourier bins. Shrinkage towards the identity gives full rank to
    average-referenced data, to flat channels and to windows with fewer samples than channels.
    """
    spectra = torch.view_as_real(torch.fft.rfft(x.double(), norm="forward"))
    parts = [spectra[:, :, bins].flatten(2) for bins in bands]
    sample = 2 * torch.stack([part @ part.mT for part in parts], dim=1)
    variance = sample.diagonal(dim1=2, dim2=3).mean(2)[..., None, None] + 1e-20
    identity = torch.eye(x.shape[1], dtype=sample.dtype, device=x.device)
    return (1 - shrinkage) * sample + shrinkage * variance * identity
