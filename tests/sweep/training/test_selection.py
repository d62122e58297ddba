"""The crop and the channels, as settings of a model."""

from dataclasses import replace

import numpy as np
import pytest

from data.errors import InputError
from sweep.record.model import load
from tests.sweep.design.cohorts import COHORT, design
from tests.sweep.networks.test_estimators import fold, saved

PART = {"channels": ["c4", "C3", "O1"], "crop_start": 0.25, "crop_stop": 0.75}
SAMPLES = slice(round(0.25 * COHORT.sfreq), round(0.75 * COHORT.sfreq))
CUT = replace(COHORT, x=COHORT.x[:, :3, SAMPLES], channels=COHORT.channels[:3], fingerprint="")


@pytest.mark.parametrize(
    ("name", "more"),
    [
        ("eegnet", {"epochs": 1, "highpass": 4.0, "decorrelate": 0.1, "mirror": True}),
        ("bandpower", {"align": True}),
        ("csp", {}),
    ],
)
def test_a_selection_is_the_same_as_a_cohort_that_was_cut_and_is_saved(name, more, tmp_path):
    job, outputs = saved(design(models=[name], train=PART | more), name, tmp_path)
    np.testing.assert_allclose(outputs, fold(design(CUT, models=[name], train=more), name)[2], 1e-3)
    spoilt = COHORT.x[job.split.test].copy()
    spoilt[:, 3], spoilt[..., : SAMPLES.start], spoilt[..., SAMPLES.stop :] = 9, 7, -8
    np.testing.assert_allclose(load(tmp_path).outputs(spoilt), outputs, 1e-4)


def test_lists_of_channels_and_crops_can_be_searched():
    space = {"channels": [["C3", "C4"], ["O1"], None], "crop_start": {"low": 0.0, "high": 0.5}}
    candidate = design(models={"bandpower": {"space": space}}).candidates["bandpower"]
    assert candidate.space["channels"] == ["C3,C4", "O1", None]
    assert not candidate.params({}).keys() & {"channels", "crop_start", "crop_stop"}
    shared = design(models=["csp"], search={"space": space | {"lr": [0.1]}}).candidates["csp"]
    assert shared.bounded == space.keys()


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"channels": ["C3", "Cz"]}, "Unknown channel 'Cz'.*C3, C4, O1, O2"),
        ({"crop_stop": 99}, "does not lie within windows of"),
        ({"crop_start": 0.5, "crop_stop": 0.25}, "crop_start must be below"),
        ({"crop_stop": 0.05}, "too short"),
    ],
)
def test_a_selection_that_the_windows_lack_is_refused(settings, message):
    with pytest.raises(InputError, match=message):
        design(models=["eegnet"], train=settings)


def test_a_packages_own_keyword_called_channels_stays_its_own(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "lab.py").write_text(
        "from torch import nn\n"
        "class Net(nn.Conv1d):\n"
        "    def __init__(self, n_chans, n_outputs, channels=3):\n"
        "        super().__init__(n_chans, n_outputs, channels)\n"
    )
    made = design(models={"lab:Net": {"settings": {"channels": 5}}})
    assert made.candidates["Net"].params({})["channels"] == 5
