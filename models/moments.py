"""The mean and covariance of a batch's sliding windows, without forming the windows.

A temporal filter w has output mean `w @ mean` and variance `w @ covariance @ w`, which is all that
a batch norm after it needs. Everything is float64, so a DC offset does not cancel the variance.
"""

import torch
from torch import Tensor
from torch.nn import functional

from models import kernels
from models.kernels.autocorrelation import autocorrelation


def window_moments(x: Tensor, taps: int) -> tuple[Tensor, Tensor]:
    """Over the windows that a convolution with same padding reads, its zeros included.

    The sum over all windows that touch the signal is its autocorrelation as a Toeplitz matrix.
    Those that hang further over an end than the padding allows are then taken out.
    """
    fused = kernels.serve(x) and not x.requires_grad
    total, lags = autocorrelation(x, taps) if fused else _autocorrelation_by_fft(x, taps)
    left, right = (taps - 1) // 2, taps // 2
    positions = torch.arange(taps, device=x.device)
    sums, products = total.repeat(taps), lags[(positions[:, None] - positions).abs()]
    if right:
        over_sums, over_products = _overhang(x[..., :right], right)
        sums[-right:] -= over_sums
        products[-right:, -right:] -= over_products
    if left:
        over_sums, over_products = _overhang(x[..., -left:].flip(-1), left)
        sums[:left] -= over_sums.flip(0)
        products[:left, :left] -= over_products.flip(0, 1)
    mean = sums / x.numel()
    return mean, products / x.numel() - mean[:, None] * mean


def _autocorrelation_by_fft(x: Tensor, lags: int) -> tuple[Tensor, Tensor]:
    rows = x.flatten(0, 1).double()
    size = -(-(rows.shape[1] + lags) // 128) * 128  # long enough not to wrap, and quick to factor
    power = torch.view_as_real(torch.fft.rfft(rows, size)).square().sum((0, 2))
    return rows.sum(), torch.fft.irfft(power, size)[:lags]


def _overhang(edge: Tensor, size: int) -> tuple[Tensor, Tensor]:
    """Sums and products over the windows that end within the first `size` samples of an edge."""
    rows = functional.pad(edge.double().flatten(0, 1), (0, size - edge.shape[-1]))
    # Sliding the window sums the products along their diagonals. Read with rows one longer, a
    # padded matrix has its diagonals as columns.
    padded = functional.pad(rows.T @ rows, (size, 0, 0, 1)).flatten()
    summed = padded[: size * (2 * size + 1)].view(size, -1).cumsum(0)
    return rows.sum(0).cumsum(0), summed.flatten()[: 2 * size * size].view(size, -1)[:, size:]
