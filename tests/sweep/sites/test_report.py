"""The sections on sites and learning curves, where scores are pooled, undefined or errors."""

import numpy as np
import pytest

from sweep.report import learning, sites
from sweep.report.document import Table
from sweep.scores.rankings import rankings_of
from sweep.scores.warnings import all_warnings
from tests.sweep.evaluation.studies import cohort_of, evaluated, planted

pytestmark = pytest.mark.slow
PROTOCOLS = ["subject-kfold", "leave-one-site-out"]


def rankings(tmp_path, cohort, sizes):
    evaluate = {"train_subjects": sizes, "reliance": False, "controls": False}
    settings = {"protocols": PROTOCOLS, "split": {"folds": 2}, "evaluate": evaluate}
    return rankings_of([evaluated(cohort, tmp_path, **settings).study])


def rows(section, name):
    return next(b.rows for b in section.blocks if isinstance(b, Table) and b.name == name)


def test_hospitals_that_give_the_class_away_are_flagged_under_every_protocol(tmp_path):
    """Two hospitals have only controls, and two have only patients."""
    person = np.repeat(np.arange(12), 6)
    x, y, subjects = planted(subjects=12, windows=6, y=person % 2, size=2)
    found = rankings(tmp_path, cohort_of(x, y, subjects, sites=person % 4), [2, 4])
    (warning,) = (text for text in all_warnings(found) if "site alone" in text)
    assert warning.startswith("The site alone predicts the class, with a balanced accuracy of 1.00")
    assert all(ranking.pooled for ranking in found)
    for section in sites.sections(found):
        by_site = rows(section, "scores")
        assert [row["Subjects"] for row in by_site] == [3] * 4
        assert all(np.isnan(row["AUC [95% CI]"].mean) for row in by_site)
    (curve,) = learning.sections(found[0])
    assert [row["Subjects"] for row in rows(curve, "scores")] == ["2", "4", "all"]
    assert "only 2 draws" in curve.lead and "tuned" not in curve.lead


def test_in_regression_a_loss_is_a_larger_error_and_a_gain_a_smaller_one(tmp_path):
    """The rhythm grows with the target at one site, and shrinks with it at the other."""
    site, y = np.repeat(np.arange(8) % 2, 10), np.random.default_rng(0).random(80)
    x, _, subjects = planted(subjects=8, windows=10, y=np.where(site, y, 1 - y), size=3)
    targets = {"labels": {"targets": {"mood": [0, 1]}}}
    cohort = cohort_of(x, y[:, None], subjects, sites=site, overrides=targets)
    familiar, new = found = rankings(tmp_path, cohort, [2])
    lost = rows(list(sites.sections(found))[1], "cost")[0]["Lost in RMSE [95% CI]"]
    larger = new.entries[0].score("rmse") - familiar.entries[0].score("rmse")
    assert larger > 0 and np.isclose(lost.mean, larger)
    (curve,) = learning.sections(familiar)
    few, everybody = rows(curve, "scores")
    smaller = few["RMSE [95% CI]"].mean - everybody["RMSE [95% CI]"].mean
    assert np.isclose(everybody["Gain in RMSE [95% CI]"].mean, smaller)
    assert curve.summary[0].startswith("From 2 to all training subjects")
