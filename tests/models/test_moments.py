import pytest
import torch
from torch.nn import functional

from models.algebra import same_padding
from models.moments import window_moments


@pytest.mark.parametrize("offset", [0.0, 1e5])
@pytest.mark.parametrize("taps", [1, 2, 3, 16, 63, 64, 65, 130])
@pytest.mark.parametrize("n_times", [1, 7, 40, 201])
def test_moments_are_those_of_the_windows_themselves(path, n_times, taps, offset):
    x = torch.randn(3, 2, n_times) + offset
    windows = functional.pad(x.double(), same_padding(taps)).unfold(2, taps, 1).reshape(-1, taps)
    mean, covariance = window_moments(x, taps)
    expected = windows.T.cov(correction=0).view(taps, taps)
    torch.testing.assert_close(mean, windows.mean(0), atol=1e-9, rtol=1e-12)
    torch.testing.assert_close(covariance, expected, atol=1e-12 + 1e-14 * offset**2, rtol=1e-10)
