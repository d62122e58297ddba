"""`sweep.load_model`, and a whole study of other people's methods."""

import mne
import numpy as np
import pytest
import torch
from sklearn.pipeline import make_pipeline
from sklearn.svm import LinearSVC

import sweep
from sweep.record.model import load, save_model
from sweep.training.checkpoint import pack_tensors
from sweep.training.trainer import Trainer
from tests.sweep.design.cohorts import COHORT, design
from tests.sweep.networks.test_estimators import LogPower
from tests.sweep.training.test_own_training import DANN

X = COHORT.x[:6]


@pytest.fixture(scope="module", params=[None, {"bandpass": [4, 30], "reference": "average"}])
def model(request, tmp_path_factory):
    """A model, and its probabilities for the first windows of the cohort that it was trained on."""
    named = {"sfreq": COHORT.sfreq, "channels": COHORT.channels, "overrides": request.param}
    cohort = sweep.from_arrays(COHORT.x, COHORT.meta.y, COHORT.meta.subject, **named)
    made, folder = design(cohort, models=["bandpower"]), tmp_path_factory.mktemp("model")
    job = made.final_job("bandpower", "loso", made.plans["loso"].folds[0], {}, 0)
    trainer = Trainer(cohort, job, torch.device("cpu"))
    list(trainer.run(None, every=99))
    save_model(folder, cohort, job, pack_tensors(trainer.finish().state_dict()))
    return sweep.load_model(folder), load(folder).outputs(cohort.x[:6])


def test_arrays_are_prepared_as_the_training_data_was(model):
    model, expected = model
    assert np.allclose(model.predict_proba(X), expected, atol=1e-5)
    assert list(model.predict(X)) == list(model.classes_[expected.argmax(1)])
    assert np.allclose(model.predict_proba(X[:1]), expected[:1], atol=1e-5)


def test_epochs_are_matched_by_name_unit_and_rate(model):
    model, expected = model
    info = mne.create_info(["O2", "Fz", "c3", "O1", "C4"], COHORT.sfreq, "eeg")
    epochs = mne.EpochsArray(X[:, [3, 0, 0, 2, 1]].astype(float) / 1e6, info, verbose="error")
    assert np.allclose(model.predict_proba(epochs), expected, atol=1e-5)
    faster = epochs.resample(2 * COHORT.sfreq, verbose="error")
    assert np.allclose(model.predict_proba(faster), expected, atol=0.03)
    with pytest.raises(sweep.InputError, match="C4"):
        model.predict(epochs.drop_channels(["C4"]))


def test_a_longer_trial_gets_one_answer_and_bad_ones_are_named(model):
    model, expected = model
    assert np.allclose(model.predict_proba(np.tile(X, 2)), expected, atol=0.05)
    for bad, message in [(X[0], "array of"), (X[..., :9], "longer"), (X * np.nan, "NaN")]:
        with pytest.raises(sweep.InputError, match=message):
            model.predict(bad)


@pytest.mark.slow
def test_a_pipeline_and_a_network_with_its_own_step_run_on_ray_and_are_blended(tmp_path):
    (tmp_path / "dann.py").write_text(DANN)
    svm = {"network": make_pipeline(LogPower(), LinearSVC()), "space": {"linearsvc__C": [1.0, 9.0]}}
    study = sweep.run_study(
        sweep.from_arrays(COHORT.x, COHORT.meta.y, COHORT.meta.subject, sfreq=COHORT.sfreq),
        models={"svm": svm, f"{tmp_path}/dann.py:DANN": None},
        train={"epochs": 2},
        search={"trials": 1, "splits": 1},
        evaluate={"blend": True, "controls": False, "reliance": False},
        out=tmp_path / "study",
    )
    folds = study.folds().set_index("model")
    assert set(folds.index) == {"svm", "DANN", "auto"} and set(folds["state"]) == {"done"}
    assert set(folds.loc["svm", "kind"]) == {"estimator"}
    assert set(folds.loc["DANN", "hooks"]) == {"training_step"}
    assert (folds[["model_bytes", "latency_ms"]] > 0).all(axis=None)
    fold = folds.loc["auto"].iloc[0]
    stored = study.predictions().query(f"model == 'auto' and fold == '{fold['fold']}'")
    model = sweep.load_model(study.fold_dir(fold["key"]) / "model")
    again = model.predict_proba(COHORT.x[stored["window"]])
    np.testing.assert_allclose(again, stored.filter(regex="^p_"), atol=1e-5)
