"""The band, the scaling and the mirror."""

import numpy as np
import pytest
import torch

from sweep.networks.layout import Layout
from sweep.networks.network import Network
from sweep.scalp import electrodes
from sweep.training.augment import mirror_half
from sweep.training.predictor import Predictor
from sweep.training.windows import Windows

LAYOUT = Layout(["C3", "Cz", "C4", "O1"], 128.0, 128, ["left hand", "rest", "right hand"])


def fitted(x, layout=LAYOUT, **params):
    torch.manual_seed(0)
    predictor = Predictor(Network("eegnet"), layout, params).eval()
    order = np.arange(len(x))
    predictor.fit(Windows(x.numpy(), order, order * 0, torch.device("cpu"), align=False))
    return predictor


def test_the_band_keeps_its_rhythm_and_loses_offset_drift_and_mains():
    t = torch.arange(128) / 128
    rhythm, mains = (torch.cos(2 * torch.pi * hz * t) for hz in (10, 50))
    x = (rhythm + mains + 300 * t + 4000).expand(3, 4, 128).contiguous()
    passed = fitted(x, highpass=8, lowpass=30, normalize="none").prepare(x)
    assert torch.allclose(passed, rhythm.expand_as(x), atol=0.05)


def test_robust_scaling_ignores_artefacts_and_clips_them():
    x = 20 * torch.randn(100, 4, 128, generator=torch.Generator().manual_seed(0))
    x[:2] *= 1000
    x[:, 3] = 0
    scaled = fitted(x, normalize="robust", clip=8).prepare(x)
    assert scaled[2:, :3].std() == pytest.approx(1, abs=0.05)
    assert scaled.abs().max() == 8
    assert not scaled[:, 3].any()


def test_levelled_windows_do_not_depend_on_their_gain():
    x = torch.randn(20, 4, 128, generator=torch.Generator().manual_seed(0))
    predictor = fitted(x, normalize="none", level=True, decorrelate=0.03)
    assert torch.allclose(predictor.prepare(x), predictor.prepare(50 * x), atol=1e-4)


@pytest.mark.parametrize(
    ("channels", "opposite"),
    [
        (["Fp1", "FP2", "Cz", "T7", "T8", "O1"], [1, 0, 2, 4, 3, 5]),
        (["EEG C3-REF", "EEG C4-REF", "ECG"], [1, 0, 2]),
        (["C3-A2", "C4-A1", "Fp1-F7", "Fp2-F8"], [1, 0, 3, 2]),
        (["TP9", "AF7", "AF8", "TP10"], [3, 2, 1, 0]),
        (["ch1", "ch2", "ch3", "ch4"], [0, 1, 2, 3]),
        ([f"{row}{n}" for row in "AB" for n in range(1, 33)], list(range(64))),
    ],
)
def test_channels_pair_up_by_standard_names_alone(channels, opposite):
    assert electrodes.opposite_channels(channels) == opposite


def test_classes_swap_by_name_or_as_the_recipe_says():
    assert electrodes.opposite_classes(["Left_hand", "feet", "right_hand"], None) == [2, 1, 0]
    assert electrodes.opposite_classes(["bright", "left"], None) == [0, 1]
    assert electrodes.opposite_classes(["T1", "T2"], [("T1", "T2")]) == [1, 0]
    assert electrodes.opposite_classes(["left", "right"], []) == [0, 1]


@pytest.mark.parametrize("seed", range(5))
def test_a_mirrored_window_gets_the_mirrored_answer(seed):
    x = torch.randn(16, 4, 128, generator=torch.Generator().manual_seed(seed))
    predictor, order = fitted(x, mirror=True, normalize="none", decorrelate=0.03), [2, 1, 0, 3]
    assert torch.allclose(predictor(x[:, order]), predictor(x).flip(1), atol=1e-5)
    batch, y = mirror_half(x, torch.zeros(16).long(), predictor.opposite, predictor.swapped)
    assert set(y.tolist()) == {0, 2}
    assert torch.equal(batch, torch.where(y[:, None, None] == 2, x[:, order], x))


def test_there_is_no_mirror_without_known_names():
    x = torch.randn(4, 4, 128)
    layout = Layout(list("abcd"), 128.0, 128, ["left", "right"])
    assert torch.equal(fitted(x, layout, mirror=True)(x), fitted(x, layout)(x))
