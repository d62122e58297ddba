"""The models on fixed features: cospectra, lagged, rocket, extratrees and peaks."""

import numpy as np
import pytest
import scipy.linalg
import scipy.signal
import torch
from torch.nn import functional

import models
from models import covariance, rocket
from models.closed_form import ClippedReadout

NAMES = ["cospectra", "rocket", "extratrees"]
TIMES = torch.arange(128) / 128


def build(name, n_chans=3, **settings):
    return models.build(name, n_chans=n_chans, n_times=128, n_outputs=2, sfreq=128, **settings)


def accuracy(model, x, y):
    model.solve([x[:100]], y[:100], torch.ones(100))
    return (model(x[100:]).argmax(1) == y[100:]).float().mean()


@pytest.fixture
def noise():
    torch.manual_seed(0)
    return torch.randn(200, 3, 128), torch.arange(200) % 2, 7 * torch.rand(200, 1)


def test_cospectra_are_matrix_logarithms():
    x = torch.randn(1, 3, 128, generator=torch.Generator().manual_seed(0))
    beta = np.fft.rfft(scipy.signal.detrend(x[0].numpy()), norm="forward")[:, 13:31]
    cross = beta @ beta.conj().T
    expected = scipy.linalg.logm(0.98 * cross + 0.02 * np.trace(cross) / 3 * np.eye(3))
    found = build("cospectra").features(x).reshape(-1, 3, 3)[3]
    np.testing.assert_allclose(
        found, np.triu(expected.real) + np.tril(expected.imag, -1), atol=1e-4
    )


def test_lagged_is_the_logarithm_of_the_covariance_of_shifted_copies():
    torch.manual_seed(0)
    x = torch.randn(1, 2, 127)
    x = torch.cat([x, x[..., :1]], dim=2)  # Its differences then sum to zero over one period.
    hz = np.fft.rfftfreq(127, 1 / 128)
    signal = np.fft.irfft(np.fft.rfft(x[0, :, :127].numpy()) * np.sqrt(hz), 127)
    copies = np.concatenate([np.roll(signal, copy, axis=1) for copy in range(12)])
    sample = 2 * copies @ copies.T / 127
    expected = scipy.linalg.logm(0.99 * sample + 0.01 * np.trace(sample) / 24 * np.eye(24))
    found = build("lagged", 2, delay=1 / 128).features(x)[0]
    np.testing.assert_allclose(found, expected[np.triu_indices(24)], atol=1e-3)


def test_one_wild_feature_cannot_outvote_the_others(noise):
    x, y = noise[0][:, 0, :20] + 2 * noise[1][:, None], noise[1]
    readout = ClippedReadout(20, 2, c=2)
    readout.solve(x, y, torch.ones(200))
    x[:, 0] = 1e4 * (1 - 2 * y)
    assert (readout(x).argmax(1) == y).float().mean() > 0.95


def test_cospectra_and_lagged_see_which_channel_leads(noise):
    x, y, phase = noise
    x[:, 0] += 2 * torch.sin(2 * torch.pi * 10 * TIMES + phase)
    x[:, 1] += 2 * torch.sin(2 * torch.pi * 10 * TIMES + phase + torch.pi * (y[:, None] - 0.5))
    assert accuracy(build("riemann", bank="rhythms", c=0.1), x, y) < 0.7
    assert accuracy(build("cospectra"), x, y) > 0.95
    assert accuracy(build("lagged"), x, y) > 0.95


@pytest.mark.parametrize("name", NAMES)
def test_segments_tell_an_early_burst_from_a_late_one(name, noise):
    x, y, phase = noise
    burst = (TIMES < 0.5) == y[:, None]
    x[:, 0] += 3 * burst * torch.sin(2 * torch.pi * 20 * TIMES + phase)
    assert accuracy(build(name, segments=2), x, y) > 0.95
    # Rocket's long kernels reach over the window's ends, which tells it where a burst lies.
    assert name == "rocket" or accuracy(build(name), x, y) < 0.75


def test_peaks_find_a_weak_flicker_under_a_background_that_the_channels_share(noise):
    x, y, phase = noise
    x = 0.3 * x + 5 * torch.randn(200, 1, 128)
    x[:, 0] += 0.4 * torch.sin(2 * torch.pi * (17 + 4 * y[:, None]) * TIMES + phase)
    assert accuracy(build("bandpower"), x, y) < 0.7
    assert accuracy(build("peaks", c=0.1), x, y) > 0.9


@pytest.mark.parametrize("name", [*NAMES, "lagged", "peaks"])
def test_flat_and_repeated_channels_give_finite_features(name, noise):
    x = noise[0][:4]
    x[0], x[1, 0], x[2, 1], x[3] = 0, 5, x[2, 0], 1e4 * x[3]
    assert build(name).features(x).isfinite().all()


@pytest.mark.parametrize("name", [*NAMES, "lagged"])
@pytest.mark.parametrize("n_chans", [1, 65, 128])
def test_the_number_of_features_is_bounded(name, n_chans):
    features = build(name, n_chans).features(torch.randn(1, n_chans, 128))
    assert 0 < features.shape[1] <= covariance.MOST_FEATURES


@pytest.mark.parametrize("dilation", [1, 2, 16])
def test_the_folded_convolution_is_the_dilated_one(dilation):
    x, taps = torch.randn(2, 5, 160), torch.randn(5, 1, rocket.TAPS)
    expected = functional.conv1d(x, taps, padding="same", dilation=dilation, groups=5)
    torch.testing.assert_close(rocket._convolve(x.mT, taps, dilation).mT, expected)


def test_the_classical_features_of_a_sinusoid():
    x = 3 * torch.cos(2 * torch.pi * 10 * TIMES)[None, None]
    features = build("extratrees", 1).features(x)[0]
    activity, mobility, complexity, skewness = features[13:17]
    assert features[6:12].exp().tolist() == pytest.approx([0, 0, 1, 0, 0, 0], abs=0.02)
    assert activity.exp() == pytest.approx(4.5, rel=0.01)
    assert mobility.exp() == pytest.approx(2 * np.sin(np.pi * 10 / 128), rel=0.01)
    assert (complexity, skewness) == pytest.approx((0, 0), abs=0.02)


def test_white_noise_has_the_highest_permutation_entropy(noise):
    features = build("extratrees", 1).features(noise[0][:, :1])
    assert features[:, -2:].mean() == pytest.approx(np.log(6), abs=0.03)
