"""The quick jackknife gives what scoring the remaining windows again would give."""

import numpy as np
import pytest

from sweep.search.race import Jackknife, is_beaten
from sweep.tasks.catalogue import TASKS
from sweep.tasks.scorer import Scorer

CASES = [(name, metric) for name, task in TASKS.items() for metric in (*task.metrics, "loss")]


def drawn(task, pooled, seed):
    """Subjects of uneven sizes, tied outputs, and a class that only one subject has."""
    rng = np.random.default_rng(seed)
    codes = np.repeat(rng.permutation(n := 2 + seed), rng.integers(6, 20, n))
    y = codes % 2 if pooled else np.arange(len(codes)) % 2
    y[-2:] = 2
    truth = np.eye(3)[y]
    sides = [np.exp(skill * truth + rng.integers(3, size=truth.shape)) for skill in (0, seed % 3)]
    scorer = Scorer(task, "abc", truth if task == "regression" else y, codes.astype(str), pooled)
    return scorer, *(side / side.sum(axis=1, keepdims=True) for side in sides)


@pytest.mark.parametrize("pooled", [False, True])
@pytest.mark.parametrize(("task", "metric"), CASES)
def test_it_decides_as_the_definition_does(task, metric, pooled):
    for seed in range(6):
        scorer, outputs, leader = drawn(task, pooled, seed)
        rests = scorer.subjects != np.unique(scorer.subjects)[:, None]
        own, best = (
            np.array([scorer.among(rest).merit(side[rest], metric) for rest in rests])
            for side in (outputs, leader)
        )
        np.testing.assert_allclose(Jackknife.of(scorer, metric, outputs).without, own, atol=1e-12)
        lead = scorer.merit(outputs, metric) - scorer.merit(leader, metric)
        error = np.sqrt((len(rests) - 1) * (own - best).var())
        assert is_beaten(scorer, metric, outputs, leader) == (lead + error < 0)
        assert not is_beaten(scorer, metric, leader, leader)


def test_one_subject_decides_nothing():
    y = np.arange(20) % 2
    scorer = Scorer("classification", "ab", y, np.zeros(20), pooled=False)
    assert not is_beaten(scorer, "auc", np.eye(2)[1 - y], np.eye(2)[y])
