import numpy as np
import pytest

from sweep.tasks.catalogue import TASKS

NAMES = ("a", "b", "c")


def test_auc_with_one_class_is_null_with_a_reason():
    scores = TASKS["classification"].score(np.zeros(4, int), np.eye(3)[[0, 0, 0, 1]], NAMES)
    assert scores["auc"] is scores["mcc"] is scores["f1_c"] is None
    assert "every test window is 'a'" in scores["undefined"]
    assert scores["f1"] == pytest.approx((6 / 7 + 0) / 2)


def test_auc_is_over_the_classes_that_the_fold_has():
    scores = TASKS["classification"].score(np.array([0, 0, 2]), np.eye(3)[[0, 0, 2]], NAMES)
    assert scores["auc"] == scores["f1"] == 1


def test_regression_scores_each_target():
    y, outputs = np.array([[0.2, 0.9], [0.8, 0.9]]), np.array([[0.4, 0.4], [0.6, 1.0]])
    scores = TASKS["regression"].score(y, outputs, ("valence", "arousal"))
    assert scores["rmse_valence"] == pytest.approx(0.2)
    assert scores["rmse_arousal"] == pytest.approx(0.13**0.5)
    assert (scores["sagr_valence"], scores["sagr_arousal"], scores["sagr"]) == (1, 0.5, 0.75)
