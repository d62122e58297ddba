"""Reliance and the controls find planted signals, and leave a clean cohort alone."""

import numpy as np
import pytest

import sweep
from data.simulate import Simulation, simulate
from sweep.record.data_info import in_blocks
from sweep.scalp import regions
from sweep.scores import reliance
from sweep.scores.rankings import rankings_of
from sweep.scores.warnings import all_warnings
from tests.data.protocols.cohorts import make
from tests.sweep.evaluation.studies import CHANNELS, cohort_of, evaluated, planted
from tests.sweep.report.views import Written, logged, summary

KFOLD = {"protocols": ["subject-kfold"], "split": {"folds": 2}}
WIDE = {"riemann": {"settings": {"bank": "wide", "tangent": "identity"}}}


def verdict(folder):
    (ranking,) = rankings_of([folder.study])
    first = reliance.foremost(ranking.losses[ranking.scored[0]])
    return [loss.part for loss in first], all_warnings([ranking])


@pytest.mark.parametrize(
    ("channels", "hz", "parts"),
    [(["C3", "C4"], 10, ["central", "8-13 Hz"]), (["O1", "O2"], 6, ["occipital", "4-8 Hz"])],
)
def test_the_planted_region_and_band_come_first_with_no_warning(tmp_path, channels, hz, parts):
    folder = evaluated(cohort_of(*planted(channels, hz)), tmp_path, **KFOLD)
    assert verdict(folder) == (parts, [])
    metrics = logged(folder)["bandpower"].metrics
    assert metrics[f"reliance.region.{parts[0]}"] > 0.2 > abs(metrics["reliance.region.frontal"])


@pytest.mark.parametrize(
    ("channels", "hz", "cause", "remedy"),
    [
        (["C3", "P4"], 50, "line noise", {"lowpass": 40}),
        (["C3", "P4"], 60, "line noise", {"lowpass": 40}),
        (["F7", "F8"], 2, "eye movements", {"highpass": 4}),
        (["T7", "T8"], 38, "muscle tension", {"lowpass": 30}),
    ],
)
def test_an_artefact_is_named_with_a_setting_that_removes_it(tmp_path, channels, hz, cause, remedy):
    x, y, subjects = planted(channels, hz, size=1)
    cohort = cohort_of(x + planted(size=1)[0], y, subjects)
    settings = {"models": WIDE, "evaluate": {"reliance": False}, **KFOLD}
    (warning,) = all_warnings(rankings_of([evaluated(cohort, tmp_path, **settings).study]))
    assert cause in warning
    assert "--set train.{}={}".format(*next(iter(remedy.items()))) in warning
    assert "Warning" not in summary(evaluated(cohort, tmp_path / "2", train=remedy, **settings))


def test_a_notch_removes_the_mains_too(tmp_path):
    x, y, subjects = planted(["C3"], 50, size=1)
    cohort = cohort_of(x + planted()[0], y, subjects, overrides={"notch": [50]})
    assert "line noise" not in summary(evaluated(cohort, tmp_path, **KFOLD))


@pytest.mark.slow
def test_patients_who_differ_in_mains_noise(tmp_path):
    y = np.repeat(np.arange(20) % 2, 8)
    cohort = cohort_of(*planted(["P3", "P4"], 50, subjects=20, windows=8, y=y, size=2))
    folder = evaluated(cohort, tmp_path, models=WIDE, **KFOLD)
    assert verdict(folder)[0] == ["parietal", "45-64 Hz"]
    written = Written(folder)
    assert "may rest on line noise" in written.text
    assert written.table("subject-kfold-strict-controls").set_index("Control")["AUC"]["mains"] > 0.9
    assert "parietal" in (tmp_path / "figures/subject-kfold-strict-reliance.svg").read_text()
    controls = logged(folder, "control").values()
    assert [run.metrics["auc"] > 0.9 for run in controls] == [True, False, False]


def test_regression_has_both(tmp_path):
    y = np.random.default_rng(1).random(240)
    x, _, subjects = planted(["F7", "F8"], 2, y=y, size=3)
    targets = {"labels": {"targets": {"level": [0, 1]}}}
    cohort = cohort_of(x, y, subjects, overrides=targets)
    parts, (warning,) = verdict(evaluated(cohort, tmp_path, **KFOLD))
    assert parts == ["lateral frontal", "0-4 Hz"]
    assert "RMSE" in warning and "eye movements" in warning


def test_classes_in_blocks_are_pointed_out(tmp_path):
    cohort = cohort_of(*planted(y=np.tile(np.arange(40) // 20, 6)))
    assert "recorded one after the other" in summary(evaluated(cohort, tmp_path, **KFOLD))
    assert in_blocks(make()) == []


@pytest.mark.parametrize(
    "channels",
    [CHANNELS, [*CHANNELS, "EOG"], ["C3", "Cz", "C4"], [f"E{n}" for n in range(21)]],
)
def test_every_channel_is_in_one_region(channels):
    found = regions.regions(channels)
    assert len(found) > 1
    assert sorted(place for own in found.values() for place in own) == list(range(len(channels)))


@pytest.mark.slow
@pytest.mark.usefixtures("shared_ray")
def test_a_blend_has_reliance_and_calibration_and_neither_moves_a_prediction(tmp_path):
    cohort = simulate(Simulation(subjects=6, windows=45, n_chans=4, effect=1.5))
    arrays = sweep.from_arrays(cohort.x, cohort.meta.y, cohort.meta.subject, sfreq=cohort.sfreq)
    settings = {"models": ["bandpower", "riemann"], "search": {"trials": 2}, **KFOLD}
    plain, study = (
        sweep.run_study(
            arrays,
            out=tmp_path / name,
            tracking_uri=str(tmp_path),
            evaluate={"blend": True, **more},
            **settings,
        )
        for name, more in {
            "plain": {"reliance": False, "controls": False},
            "examined": {"calibration": [2]},
        }.items()
    )
    assert not [*plain.path.glob("folds/*/reliance.parquet"), *plain.path.glob("controls")]
    strict = study.predictions().query("adaptation == 'strict'")
    assert strict.equals(plain.predictions())
    (ranking,) = rankings_of([study])
    assert len(ranking.losses) == 3
    auto = next(entry for entry in ranking.entries if entry.name == "auto")
    whole = auto.gather("reliance.parquet").query("kind == 'nothing'").set_index("window")
    own = auto.predictions.set_index("window").loc[whole.index]
    assert np.allclose(whole.filter(like="p_"), own.filter(like="p_"), atol=1e-5)
    page = (study.path / "report.html").read_text()
    for words in (
        "auto chose ",
        "with published settings",
        "the cube of its winning trial",
        "Calibration: subject-kfold",
    ):
        assert words in page


@pytest.mark.parametrize(
    ("channels", "samples", "ill"),
    [(1, 128, None), (14, 8, None), (14, 128, [1, 0, 0, 0])],
    ids=["one channel", "eight samples", "one patient"],
)
def test_the_least_data_is_examined_without_a_failure(tmp_path, capsys, channels, samples, ill):
    x, y, subjects = planted(subjects=4, windows=12, y=ill and np.repeat(ill, 12))
    x[:, 1] = 0
    arrays = x[:, :channels, :samples], y, subjects
    folder = evaluated(
        sweep.from_arrays(*arrays, sfreq=128, channels=CHANNELS[:channels]), tmp_path
    )
    assert "was not measured" not in capsys.readouterr().out
    assert folder.study.controls("loso").exists()
    assert "bandpower" in summary(folder) and logged(folder)
