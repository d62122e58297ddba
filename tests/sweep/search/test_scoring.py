"""The race and the blend's selection."""

import numpy as np
import pytest

from sweep.search.blending import MOST_MEMBERS, select
from sweep.search.race import is_beaten
from sweep.tasks.scorer import Scorer

SUBJECTS = np.repeat(np.arange(8), 40)


def scorer(pooled):
    y = SUBJECTS % 2 if pooled else np.arange(len(SUBJECTS)) % 2
    return Scorer("classification", ["a", "b"], y, SUBJECTS, pooled)


def guesses(y, skill, rng):
    p = 1 / (1 + np.exp(-skill * (2 * y - 1) - rng.normal(size=len(y))))
    return np.stack([1 - p, p], axis=1)


@pytest.mark.parametrize("pooled", [False, True])
@pytest.mark.parametrize("seed", range(5))
def test_a_poor_trial_loses_the_race_and_an_equal_or_better_one_stays(seed, pooled):
    rng, own = np.random.default_rng(seed), scorer(pooled)
    poor, leader, better = (guesses(own.y, skill, rng) for skill in (0, 0.8, 2))
    verdicts = [is_beaten(own, "auc", outputs[:160], leader) for outputs in (poor, leader, better)]
    assert verdicts == [True, False, False]


@pytest.mark.parametrize("seed", range(10))
def test_a_blend_is_small_and_no_worse_than_its_best_candidate(seed):
    rng, own = np.random.default_rng(seed), scorer(seed % 2)
    pool = [guesses(own.y, skill, rng) for skill in (*[0.5] * 7, -1, -1)]
    picks = select(own, "auc", list(zip("aaabbcdef", pool, strict=True)))
    assert 1 < len(picks) <= MOST_MEMBERS and max(picks) < 7
    mean = np.mean([pool[pick] for pick in picks.elements()], axis=0)
    assert own.score(mean, "auc") > max(own.score(outputs, "auc") for outputs in pool)


def test_a_blend_takes_more_trials_of_a_model_only_for_a_clear_gain():
    rng, own = np.random.default_rng(0), scorer(pooled=False)
    one, other = (guesses(own.y, 0.7, rng) for _ in range(2))
    assert len(select(own, "auc", [("a", one), ("a", other)])) == 2
    assert select(own, "auc", [("a", one), ("a", one), ("b", 1 - other)]) == {0: 1}


def test_a_blend_keeps_a_model_that_trails_only_because_subjects_disagree():
    rng, own = np.random.default_rng(0), scorer(pooled=False)
    steady, uneven = guesses(own.y, 0.4, rng), guesses(own.y, 3, rng)
    reversed_in = np.isin(own.subjects, np.unique(own.subjects)[1::2])
    uneven[reversed_in] = 1 - uneven[reversed_in]
    assert own.score(uneven, "auc") < 0.6
    assert set(select(own, "auc", [("a", steady), ("b", uneven)])) == {0, 1}
