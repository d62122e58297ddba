"""A loaded model in live use: adapting once, the scale of its input, and its ONNX file."""

import copy
import json
import warnings

import numpy as np
import pytest

import sweep
from sweep.commands.deploy import export
from sweep.record.model import load, save_blend
from sweep.record.saved_model import SavedModel
from sweep.settings.training import Training
from tests.sweep.design.cohorts import COHORT, design
from tests.sweep.networks.test_estimators import saved

NETWORK = """
import sys, torch
from torch import nn

class Net(nn.Linear):
    def __init__(self, n_chans, n_outputs):
        super().__init__(n_chans, n_outputs)
    def forward(self, x):
        if x.max() > 1e4:
            sys.exit()
        return super().forward(x.var(2).log() if x.abs().sum() else x.sum(2))
"""


@pytest.mark.parametrize(
    ("name", "train"),
    [
        ("riemann", {"align": True, "channels": "C3,C4,O1"}),
        ("bandpower", {"adapt_features": True}),
        ("eegnet", {"adapt_bn": True, "align": True, "epochs": 1}),
    ],
)
def test_an_adapted_model_keeps_its_person_or_refuses_too_little_signal(name, train, tmp_path):
    job, expected = saved(design(models=[name], train=train), name, tmp_path)
    model, x = sweep.load_model(tmp_path), COHORT.x[job.split.test]
    np.testing.assert_allclose(model.predict_proba(x), expected, atol=1e-4)
    with pytest.raises(sweep.InputError, match=r"1 window cannot describe a person.*model.adapt"):
        model.predict(x[:1])
    with pytest.raises(sweep.InputError, match="8 windows or more to adapt"):
        model.adapt(x[:2])
    model.adapt(COHORT.x[-18:])  # somebody else, whom the next call must replace
    for signal in x, np.hstack(x):
        singly = [model.adapt(signal).predict_proba(window[None])[0] for window in x[:4]]
        np.testing.assert_allclose(singly, expected[:4], atol=1e-4)


def test_a_scale_far_from_trainings_is_named(tmp_path):
    saved(design(models=["bandpower"]), "bandpower", tmp_path)
    for _ in range(2):  # The second time, the folder is as format 2 wrote it.
        model = sweep.load_model(tmp_path)
        with pytest.warns(UserWarning, match="about 1,000,000 times smaller.*microvolts"):
            model.predict_proba(COHORT.x[:3] / 1e6)
        with warnings.catch_warnings(action="error"):
            model.predict_proba(COHORT.x[:3] * 5)
        info = json.loads((tmp_path / "model.json").read_text())
        info.pop("amplitude", None)
        (tmp_path / "model.json").write_text(json.dumps(info))


@pytest.fixture(scope="module")
def own(tmp_path_factory):
    folder = tmp_path_factory.mktemp("own")
    (folder / "net.py").write_text(NETWORK)
    saved(design(models=[f"{folder}/net.py:Net"], train={"epochs": 1}), "Net", folder)
    return load(folder)


@pytest.mark.filterwarnings("ignore:The signal")
def test_an_exit_and_nan_at_prediction_are_named(own):
    with pytest.raises(sweep.InputError, match=r"net.py:Net called sys.exit\(\) in forward"):
        own.outputs(COHORT.x[:2] * 1e6)
    adapting = copy.deepcopy(own)
    adapting.members[0][1].settings = Training(adapt_bn=True)
    with pytest.raises(sweep.InputError, match=r"called sys.exit\(\) in forward"):
        adapting.adapted(COHORT.x[:8] * 1e6)
    with pytest.raises(sweep.InputError, match="NaN or infinity for 2 of 2 windows, although"):
        own.outputs(
            np.zeros_like(COHORT.x[:2]) + own.members[0][1].mean.numpy() + [[[0], [0], [0], [1]]]
        )


def test_a_member_that_prevents_an_onnx_file_is_named_before_training():
    made = design(models={"csp": {}, "eegnet": {"settings": {"align": True}}})
    jobs = [
        made.final_job(n, "loso", made.plans["loso"].folds[0], {}, 0) for n in ("csp", "eegnet")
    ]
    with pytest.raises(sweep.InputError, match="csp is a scikit-learn estimator and eegnet adapts"):
        export.refuse_obstacles(["csp", "eegnet"], jobs, COHORT)


@pytest.mark.slow
def test_a_blend_is_one_onnx_file_with_its_preparation(own, tmp_path):
    import onnxruntime

    made = design(models=["eegnet", "shallowconvnet"], train={"epochs": 1, "min_steps": 0})
    for place, (name, preset) in enumerate([("eegnet", "narrow"), ("shallowconvnet", "locked")], 1):
        chosen = made.candidates[name].presets[preset] | {"channels": "C3,C4", "crop_start": 0.1}
        job, _ = saved(made, name, tmp_path / f"members/{place}", **chosen)
    save_blend(tmp_path, COHORT, job, [0.7, 0.3])
    blend, file = load(tmp_path), tmp_path / "model.onnx"
    assert export.export(blend, ["a", "b"], COHORT.x[:4], file) < 1e-4
    session = onnxruntime.InferenceSession(file)
    (probabilities,) = session.run(["probabilities"], {"windows": COHORT.x[-9:]})
    np.testing.assert_allclose(probabilities, blend.outputs(COHORT.x[-9:]), atol=1e-4)
    assert json.loads(session.get_modelmeta().custom_metadata_map["outputs"]) == [*COHORT.outputs]
    spoilt = SavedModel(blend.info, [*own.members, *blend.members])
    with pytest.raises(export.NotExported, match="mine cannot be exported"):
        export.export(spoilt, ["mine", "a", "b"], COHORT.x[:4], tmp_path / "other.onnx")
