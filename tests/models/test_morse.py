"""The Morse transform against closed forms."""

import math

import numpy as np
import pytest
import torch

from models import morse

BETA, GAMMA = 20, 3
PEAK = (BETA / GAMMA) ** (1 / GAMMA)
NORM = 2 * (math.e * GAMMA / BETA) ** (BETA / GAMMA)


def test_a_sinusoid_gives_its_amplitude_times_the_wavelets_spectrum():
    transform = morse.Scalogram(2048, 128)
    image = transform(7 * torch.sin(2 * torch.pi * 10 * torch.arange(2048) / 128 + 1) + 100)
    w = PEAK * 10 / transform.frequencies.double().numpy()
    expected = 7 / 2 * NORM * w**BETA * np.exp(-(w**GAMMA))
    fits = transform.frequencies.numpy() > 2  # slower wavelets reach the window's ends
    np.testing.assert_allclose(image[fits, 1024], expected[fits], atol=2e-3)
    assert image[:, 1024].max() == pytest.approx(7, rel=0.04)


def test_an_impulse_gives_the_wavelets_integral_at_its_own_time():
    transform = morse.Scalogram(2048, 128)
    image = transform(torch.eye(2048)[700])[8:50]
    scales = PEAK / (2 * math.pi * transform.frequencies[8:50] / 128)
    expected = NORM * math.gamma((BETA + 1) / GAMMA) / (2 * math.pi * GAMMA * scales)
    torch.testing.assert_close(image[:, 700], expected, rtol=1e-3, atol=0)
    assert (image.argmax(1) == 700).all()


def test_chunks_do_not_change_the_images(monkeypatch):
    x, transform = torch.randn(3, 5, 101), morse.Scalogram(101, 128, size=24)
    whole = transform(x)
    monkeypatch.setattr(morse, "CHUNK_VALUES", 1)
    assert whole.shape == (3, 5, 24, 24)
    torch.testing.assert_close(transform(x), whole)
