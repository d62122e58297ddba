"""The evaluation rules, from outside: whole studies on cohorts whose labels were tampered with."""

import numpy as np
import pytest

import sweep
from data.simulate import Simulation, simulate

pytestmark = pytest.mark.usefixtures("shared_ray")


def run(cohort, y, folder, **settings):
    arrays = sweep.from_arrays(cohort.x, y, cohort.meta.subject, sfreq=cohort.sfreq)
    return sweep.run_study(
        arrays, models=["eegnet"], out=folder, tracking_uri=str(folder.parent), **settings
    )


def test_a_subjects_labels_do_not_reach_its_own_predictions(tmp_path):
    cohort = simulate(Simulation(subjects=6, windows=30, n_chans=4, effect=1.5))
    subject, shuffled = cohort.meta.subject[0], cohort.meta.y.copy()
    own = cohort.meta.subject == subject
    shuffled[own] = np.random.default_rng(0).permutation(shuffled[own])
    settings = {"train": {"epochs": 5, "batch_size": 16}, "search": {"trials": 3, "grace": 2}}
    studies = [
        run(cohort, y, tmp_path / name, **settings)
        for name, y in {"true": cohort.meta.y, "shuffled": shuffled}.items()
    ]
    first, second = (study.predictions().set_index("window").sort_index() for study in studies)
    assert not first["label"][own].equals(second["label"][own])
    assert first.filter(like="p_")[own].equals(second.filter(like="p_")[own])
    assert not first.filter(like="p_")[~own].equals(second.filter(like="p_")[~own])
    # Its own search is unchanged, trial by trial, and the other one is not.
    group = studies[0].folds().set_index("fold").loc[subject, "group"]
    first, second = (study.trials().groupby("group")["curves"].agg(list) for study in studies)
    assert [first[g] == second[g] for g in (group, 1 - group)] == [True, False]


def test_labels_without_signal_score_at_chance(tmp_path):
    cohort = simulate(Simulation(subjects=8, windows=90, n_chans=4, effect=0))
    settings = {"train": {"epochs": 8, "batch_size": 32}, "search": {"trials": 2}}
    folds = run(cohort, cohort.meta.y, tmp_path / "study", **settings).folds()
    # The mean of eight such AUCs has a standard error near 0.02.
    assert abs(folds["auc"].mean() - 0.5) < 0.06
