"""A user's scikit-learn estimator as a model: checked, fitted, saved and loaded."""

import json
import linecache
from dataclasses import replace

import mne
import numpy as np
import pytest
import torch
from pyriemann.classification import MDM
from pyriemann.estimation import Covariances
from scipy import signal
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer
from sklearn.svm import SVC

import sweep
from data.errors import InputError
from sweep.commands.model_objects import resolve_objects
from sweep.design.study import Design
from sweep.record.model import load, save_model
from sweep.record.writer import open_study
from sweep.training.checkpoint import pack_tensors
from sweep.training.trainer import Trainer
from sweep.training.windows import Windows
from tests.sweep.design.cohorts import COHORT, design

CPU, FLOOR = torch.device("cpu"), 1e-3
MINE = """
import numpy as np
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer
from sklearn.linear_model import LogisticRegression, Ridge
from torch import nn

from models.closed_form import ClosedFormModel

class Power(TransformerMixin, BaseEstimator):
    def __init__(self, floor=0.1):
        self.floor = floor
    def fit(self, x, y):
        return self
    def transform(self, x):
        return np.log(x.var(axis=2) + self.floor)

def factory(n_chans, c: float = 1.0):
    return make_pipeline(Power(), LogisticRegression(C=c))

class Noisy(Power):
    def fit(self, x, y):
        self.floor = np.random.rand()
        return self

def noisy():
    return make_pipeline(Noisy(), LogisticRegression())

def stepped(lr=0.5):
    return make_pipeline(Power(lr), LogisticRegression())

def regressor():
    return make_pipeline(Power(), Ridge())

def nameless():
    return make_pipeline(FunctionTransformer(lambda x: x.var(2)), LogisticRegression())

def network():
    return nn.Linear(1, 1)

class Forgetful(ClosedFormModel):
    def features(self, x):
        return x.var(2).log()
    def fit(self, features, y, weights):
        self.direction = features[y == 1].mean(0) - features[y == 0].mean(0)
    def decide(self, features):
        score = features @ self.direction if hasattr(self, "direction") else 0 * features[:, 0]
        return score[:, None].expand(-1, 2) * score.new_tensor([0, 1])

class Untrained(ClosedFormModel):
    def features(self, x):
        return x.var(2).log()[:, :3]
    def fit(self, features, y, weights):
        pass
    def decide(self, features):
        return features

class Leaves(nn.Linear):
    def __init__(self):
        raise SystemExit(0)

number = 3
"""


class LogPower(TransformerMixin, BaseEstimator):
    def fit(self, x, y):
        return self

    def transform(self, x):
        return np.log(power(x) + FLOOR)


def power(x):
    return x.var(axis=2)


@pytest.fixture(autouse=True)
def mine(tmp_path, monkeypatch):
    (tmp_path / "mine.py").write_text(MINE)
    monkeypatch.chdir(tmp_path)


def fold(made, label, number=0, **chosen):
    """A fold's job, its trained predictor, and its outputs."""
    job = made.final_job(label, "loso", made.plans["loso"].folds[number], chosen, 0)
    trainer = Trainer(made.cohort, job, CPU)
    while not trainer.done:
        trainer.step()
    predictor = trainer.finish()
    tested = Windows.of(made.cohort, job.split.test, CPU, align=predictor.settings.align)
    return job, predictor, predictor.outputs(tested)


def saved(made, label, folder, **chosen):
    job, predictor, outputs = fold(made, label, **chosen)
    save_model(folder, made.cohort, job, pack_tensors(predictor.state_dict()))
    return job, outputs


def of_objects(**models):
    return Design.create(resolve_objects(None, {"data": "unused", "models": models}), COHORT)


def by_hand(pipeline, x, split, y=COHORT.meta.y):
    train = np.union1d(split.train, split.val)
    with mne.use_log_level("error"):
        return pipeline.fit(x[train], y[train]).predict_proba(x[split.test])


@pytest.mark.parametrize("classes", [2, 3])
def test_csp_is_mnes_csp_with_shrinkage_lda_on_every_fold(classes):
    y = COHORT.meta.y % classes
    cohort = replace(COHORT, meta=replace(COHORT.meta, y=y), outputs=COHORT.outputs[:classes])
    made = design(cohort, train={"balance": "none"}, models={"csp": {"settings": {"filters": 2}}})
    hz = np.fft.rfftfreq(COHORT.n_times, 1 / COHORT.sfreq)
    spectra = np.fft.rfft(signal.detrend(COHORT.x.astype(float)))
    x = np.fft.irfft(spectra * ((hz >= 8) & (hz <= 30)))
    lda = LinearDiscriminantAnalysis(solver="lsqr", shrinkage="auto")
    for number in range(len(made.plans["loso"].folds)):
        job, _, ours = fold(made, "csp", number)
        expected = by_hand(make_pipeline(mne.decoding.CSP(2), lda), x, job.split, y)
        np.testing.assert_allclose(ours, expected, atol=1e-3)


@pytest.mark.parametrize(
    "pipeline",
    [
        make_pipeline(mne.decoding.CSP(2, reg="oas"), LinearDiscriminantAnalysis()),
        make_pipeline(Covariances("oas"), MDM()),
        make_pipeline(LogPower(), FunctionTransformer(np.tanh), LinearDiscriminantAnalysis()),
    ],
)
def test_a_pipeline_from_python_gives_what_it_gives_by_hand_also_once_saved(pipeline, tmp_path):
    made = of_objects(mine=pipeline)
    assert list(made.candidates) == ["mine"]
    job, ours = saved(made, "mine", tmp_path / "model")
    np.testing.assert_allclose(
        ours, by_hand(pipeline, COHORT.x.astype(float), job.split), atol=1e-5
    )
    np.testing.assert_allclose(load(tmp_path / "model").outputs(COHORT.x[job.split.test]), ours)
    # Fitting the user's own object by hand has not made it another model.
    assert of_objects(mine=pipeline).candidates["mine"].network.identity == job.network.identity


@pytest.mark.parametrize("reference", ["mine.py:factory", "mine:factory"])
def test_keywords_and_step_parameters_are_searched_from_their_own_values(reference, tmp_path):
    space = {"c": [0.1, 1.0], "power__floor": {"low": 0.01, "high": 1.0}}
    made = design(models={"m": {"network": reference, "space": space}})
    assert made.candidates["m"].values.items() >= {"c": 1.0, "power__floor": 0.1}.items()
    job, ours = saved(made, "m", tmp_path / "model", c=0.1, power__floor=0.5, mirror=True)
    model = load(tmp_path / "model")
    (pipeline,) = model.members[0][1].network.readout.fitted
    assert (pipeline[0].floor, pipeline[1].C) == (0.5, 0.1)
    np.testing.assert_allclose(model.outputs(COHORT.x[job.split.test]), ours)


@pytest.mark.parametrize("reference", ["mine.py:stepped", "mine:stepped"])
def test_a_keyword_that_is_named_like_a_training_setting_reaches_the_function(reference):
    made = design(models={"m": {"network": reference, "space": {"lr": [0.5, 2.0]}}})
    for chosen, floor in ({}, 0.5), ({"lr": 2.0}, 2.0):
        assert fold(made, "m", **chosen)[1].network.readout.fitted[0][0].floor == floor


def test_a_step_that_draws_from_numpys_generator_gives_the_same_fit_twice():
    made = design(models=["mine.py:noisy"])
    np.testing.assert_array_equal(fold(made, "noisy")[2], fold(made, "noisy")[2])


def test_a_folder_trusts_only_the_libraries_that_it_names(tmp_path):
    saved(of_objects(m=make_pipeline(Covariances(), MDM())), "m", tmp_path / "model")
    info = json.loads((file := tmp_path / "model/model.json").read_text())
    del info["needs"]["pyriemann"]
    file.write_text(json.dumps(info))
    with pytest.raises(InputError, match=r"holds pyriemann.*so it is not loaded"):
        sweep.load_model(tmp_path / "model")
    (tmp_path / "model/estimator.skops").write_bytes(b"")
    with pytest.raises(InputError, match="is damaged"):
        sweep.load_model(tmp_path / "model")


@pytest.mark.parametrize(
    ("entry", "message"),
    [
        (
            "mine.py:number",
            "not a model. A model is a torch.nn.Module class, .* has these: factory",
        ),
        ("mine.py:factry", "Did you mean 'factory'"),
        ("cps", "Did you mean 'csp'.*file.py:Name.*scikit-learn estimator"),
        ("mine.py:network", "network returns a Linear"),
        ("mine.py:regressor", "it is a regressor, and the task is classification"),
        ("mine.py:nameless", "cannot be saved.*lambda"),
        ("mine.py:Forgetful", "its fit would be lost"),
        ("mine.py:Leaves", r"called sys.exit\(0\) in __init__, at line \d+ of mine.py"),
        ("pyriemann.classification:MDM", "first step must take those"),
        ({"network": "mine.py:factory", "space": {"lr": [1]}}, "no effect on an estimator"),
        ({"network": "mine.py:factory", "space": {"power__flor": [1]}}, "mean 'power__floor'"),
    ],
)
def test_what_cannot_work_is_refused_before_any_work(entry, message):
    with pytest.raises(InputError, match=message):
        design(models={"m": {"network": entry} if isinstance(entry, str) else entry})


def test_a_folder_is_refused_if_its_fit_was_lost_but_not_if_it_needs_none(tmp_path):
    job, ours = saved(design(models={"m": {"network": "mine.py:Untrained"}}), "m", tmp_path / "m")
    np.testing.assert_allclose(load(tmp_path / "m").outputs(COHORT.x[job.split.test]), ours)
    # This is the folder that an earlier release wrote for the other class.
    (file := tmp_path / "m/model.json").write_text(
        file.read_text().replace("Untrained", "Forgetful")
    )
    with pytest.raises(InputError, match="the fit was not saved"):
        load(tmp_path / "m")


def test_an_object_that_cannot_be_written_is_refused():
    with pytest.raises(InputError, match="Model 'm': it holds a lambda"):
        of_objects(m=make_pipeline(FunctionTransformer(lambda x: x), SVC()))
    with pytest.raises(InputError, match="a Linear object is not a model"):
        of_objects(m=torch.nn.Linear(1, 1))


def test_a_class_from_a_notebooks_cell_is_copied_with_what_it_uses():
    cell = (
        "import scipy.signal\nfrom sklearn.base import BaseEstimator\nSIZE = 32\n"
        "class Welch(BaseEstimator):\n"
        "    def fit(self, x, y): return self\n"
        "    def transform(self, x): return scipy.signal.welch(x, nperseg=SIZE)[1].mean(1)\n"
    )
    # That is how IPython runs a cell: there is no file, and its lines are only in the cache.
    linecache.cache["<cell>"] = len(cell), None, cell.splitlines(keepends=True), "<cell>"
    exec(compile(cell, "<cell>", "exec"), scope := {"__name__": "__main__"})
    pipeline = make_pipeline(scope["Welch"](), LinearDiscriminantAnalysis())
    job, _, ours = fold(of_objects(m=pipeline), "m")
    expected = by_hand(pipeline, COHORT.x.astype(float), job.split)
    np.testing.assert_allclose(ours, expected, atol=1e-5)


def test_a_regressor_is_saved_and_a_built_in_classifier_refuses_regression(tmp_path):
    y = np.log(COHORT.x.var(axis=2)[:, :2])
    y = ((y - y.min()) / np.ptp(y)).astype(np.float32)
    cohort = replace(COHORT, meta=replace(COHORT.meta, y=y), outputs=("a", "b"), task="regression")
    job, ours = saved(design(cohort, models=["mine.py:regressor"]), "regressor", tmp_path / "model")
    assert np.abs(ours - y[job.split.test]).mean() < 0.02
    np.testing.assert_allclose(load(tmp_path / "model").outputs(COHORT.x[job.split.test]), ours)
    with pytest.raises(InputError, match="MDM is for classification, not regression"):
        design(cohort, models=["mdm"])


def test_a_study_records_a_models_library_once_under_its_own_name(tmp_path):
    with open_study(design(models=["mine.py:factory"], out=tmp_path / "study")) as study:
        assert study.info["versions"].keys() & {"sklearn", "scikit-learn"} == {"scikit-learn"}
