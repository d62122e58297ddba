"""Calibration reads a person's first trials alone, and is scored on others."""

import numpy as np
import pandas as pd
import pytest

from data.errors import InputError
from data.prepare import prepare
from sweep.evaluation import calibration
from sweep.scores.rankings import rankings_of
from sweep.tasks.calibration import calibrated
from tests.data.protocols.cohorts import make, touch
from tests.sweep.evaluation.studies import CHANNELS, cohort_of, evaluated, planted
from tests.sweep.report.views import Written, logged, summary

QUIET = {"reliance": False, "controls": False}


@pytest.fixture(scope="module")
def arrays():
    return planted(subjects=4, windows=60, size=1, spread=3)


@pytest.fixture(scope="module")
def folder(arrays, tmp_path_factory):
    cohort, path = cohort_of(*arrays), tmp_path_factory.mktemp("study")
    before = evaluated(cohort, path, evaluate=QUIET).study.folds()
    after = evaluated(cohort, path, evaluate={"calibration": [1, 5]})
    assert after.study.folds().query("adaptation == 'strict'")["key"].equals(before["key"])
    return after


@pytest.mark.parametrize("seed", range(6))
def test_scored_windows_come_later_and_touch_no_calibration_window(seed):
    meta = make(3, 2, 90, hop=[1, 0.3][seed % 2], per_trial=1 + seed % 3, seed=seed)
    found = calibration.people(meta, np.arange(len(meta)), 3)
    assert len(found) == 3
    for person in found:
        assert not touch(meta, person.first, person.later)
        own = meta.subject == meta.subject[person.first[0]]
        for label in range(3):
            trials = np.unique(meta.trial[own & (meta.y == label)])
            first = person.first[(meta.y[person.first] == label) & (person.place < 2)]
            assert set(meta.trial[first]) == set(trials[:2])
            assert meta.trial[person.later[meta.y[person.later] == label]].min() > trials[2]


def test_an_offset_is_taken_back():
    rng, y = np.random.default_rng(0), np.arange(600) % 3
    logits = 2 * np.eye(3)[y] + rng.normal(size=(600, 3)) / 2
    odds = np.exp(logits + np.array([4, 0, -1]))
    p = odds / odds.sum(axis=1, keepdims=True)
    assert (
        (p.argmax(1) == y).mean()
        < 0.4
        < 0.95
        < (calibrated(p, p[:15], y[:15]).argmax(1) == y).mean()
    )
    targets = rng.random((50, 2))
    outputs = targets + np.array([0.3, -0.2]) + rng.normal(size=(50, 2)) / 50
    assert np.abs(calibrated(outputs, outputs[:5], targets[:5]) - targets).mean() < 0.03


@pytest.mark.slow
def test_calibrated_entries_gain_and_stand_apart(folder):
    folds, predictions = folder.study.folds(), folder.study.predictions()
    f1 = folds.query("adaptation == 'calibrated'").groupby("calibration")["f1"].mean()
    assert f1.index.tolist() == [0, 1, 5]
    assert f1[5] > f1[0] + 0.1
    own = predictions.query("adaptation == 'calibrated'").groupby("model")["window"].agg(tuple)
    assert own.nunique() == 1
    strict, zero = (predictions[predictions.model == m] for m in ("bandpower", "bandpower+k0"))
    assert np.allclose(strict.set_index("window").loc[zero["window"], "p_1"], zero["p_1"])

    assert [[e.name for e in r.entries] for r in rankings_of([folder.study])] == [["bandpower"]]
    assert list(logged(folder)) == ["bandpower"]
    assert logged(folder, "calibrated")["bandpower+k5"].metrics["f1"] == pytest.approx(f1[5])
    assert f"{f1[5]:.3f}" in summary(folder)
    table = Written(folder).table("calibrated-loso-scores")
    assert table["F1"].tolist() == pytest.approx(f1.tolist())


def test_later_labels_do_not_move_calibrated_predictions(folder, arrays, tmp_path):
    x, y, subjects = arrays
    y = y.copy()
    y[10:60] = np.random.default_rng(0).permutation(y[10:60])
    other = evaluated(cohort_of(x, y, subjects), tmp_path, evaluate={"calibration": [5], **QUIET})
    first, second = (
        side.study.predictions().query("model == 'bandpower+k5' and subject == 's0'")["p_1"]
        for side in (folder, other)
    )
    assert first.tolist() == second.tolist()


@pytest.mark.parametrize(
    ("y", "settings", "message"),
    [
        (np.repeat([0, 1, 0, 1], 10), {}, "would give that away"),
        (None, {}, "more than 5 separate trials"),
        (None, {"protocols": ["holdout"]}, "Add --protocol loso"),
    ],
)
def test_an_impossible_calibration_is_refused_at_once(tmp_path, y, settings, message):
    cohort = cohort_of(*planted(subjects=4, windows=10, y=y))
    with pytest.raises(InputError, match=message):
        evaluated(cohort, tmp_path / "study", evaluate={"calibration": [5]}, **settings)
    assert not (tmp_path / "study").exists()


@pytest.fixture(scope="module")
def deployed(arrays, tmp_path_factory):
    """A model that has not seen s3, and s3's first and later trials as files."""
    root, (x, y, subjects) = tmp_path_factory.mktemp("deployed"), arrays
    parts = {f"eeg/{name}.npz": np.flatnonzero(subjects == name) for name in set(subjects)}
    parts |= {
        "a/s3.npz": range(180, 186),
        "b/s3.npz": range(186, 190),
        "new/s3.npz": range(190, 240),
    }
    parts |= {"one/s3.npz": range(180, 190, 2)}
    for name, rows in parts.items():
        (root / name).parent.mkdir(exist_ok=True)
        np.savez(root / name, x=x[list(rows)], y=y[list(rows)], sfreq=128, channels=CHANNELS)
    (root / "recipe.yaml").write_text("files: '{subject}.npz'\nlabels: {variable: y}")
    cohort = prepare(root / "eeg", root / "recipe.yaml")
    study = evaluated(cohort, root / "study", evaluate={"calibration": [5], **QUIET}).study
    folds = study.folds().query("fold == 's3'").set_index("model")
    return root, study.fold_dir(folds["key"]["bandpower"]) / "model", folds, study.predictions()


def test_predict_calibrates_as_the_study_does(deployed, cli):
    root, model, _, predictions = deployed
    known = "--calibrate", root / "a/s3.npz", root / "b/s3.npz"
    status, printed = cli("predict", model, root / "new/s3.npz", *known, "--out", "p.csv")
    assert status == 0, printed
    own = predictions.query("model == 'bandpower+k5' and subject == 's3'")
    assert np.allclose(pd.read_csv("p.csv")["p_1"], own["p_1"], atol=1e-5)


def test_predict_scores_by_subject(deployed, cli):
    root, model, folds, _ = deployed
    status, printed = cli("predict", model, root / "eeg", "--score")
    assert status == 0, printed
    assert f"s3 60 {folds.f1['bandpower']:.3f} {folds.auc['bandpower']:.3f}" in " ".join(
        printed.split()
    )
    assert "Mean ± SD over 4 subjects" in printed
    assert "was trained on s0, s1 and s2, so" in printed
    known = "--calibrate", root / "a", root / "b"
    status, printed = cli("predict", model, root / "eeg/s3.npz", "--score", *known)
    assert "having served to calibrate: 10 windows" in printed
    assert f"calibrated: F1 {folds.f1['bandpower+k5']:.3f}" in printed


@pytest.mark.parametrize(
    ("files", "known", "message"),
    [
        ("new", "one", "only the class '0'"),
        ("eeg", "a", "for s0"),
        ("a", "a", "no window to score"),
    ],
)
def test_predict_refuses_a_calibration_that_cannot_work(deployed, cli, files, known, message):
    root, model, _, _ = deployed
    status, printed = cli("predict", model, root / files, "--score", "--calibrate", root / known)
    assert status == 2
    assert message in printed


@pytest.mark.slow
def test_predict_takes_a_moabb_name(cli, tmp_path):
    pytest.importorskip("moabb")
    small = {"moabb": {"n_subjects": 3, "n_sessions": 1, "n_runs": 1}}
    cohort = prepare("moabb:FakeDataset/1,2", overrides=small)
    study = evaluated(cohort, tmp_path / "study", evaluate=QUIET).study
    model = study.fold_dir(study.folds()["key"][0]) / "model"
    status, printed = cli("predict", model, "moabb:FakeDataset/3", "--score", "--out", "p.csv")
    assert status == 0, printed
    assert "over 1 subject" in printed and "trained on 3" not in printed
    assert set(pd.read_csv("p.csv")["label"]) == set(cohort.outputs)
