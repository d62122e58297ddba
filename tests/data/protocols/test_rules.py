"""The evaluation rules, over random cohorts and every protocol."""

import os
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from data.cohort import UNLABELLED
from data.protocols import PROTOCOLS, SplitSettings, final_split, plan
from tests.data.protocols.cohorts import make, parts, touch


def draw(seed):
    rng = np.random.default_rng(seed)
    meta = make(
        subjects=rng.integers(6, 9),
        sessions=rng.integers(2, 4),
        windows=rng.integers(25, 40),
        hop=rng.choice([0.3, 0.5, 1.0, 2.0]),
        per_trial=rng.choice([1, 1, 3]),
        regression=seed % 4 == 3,
        seed=seed,
        sites=2 + seed % 3 // 2,
    )
    meta.y[rng.random(len(meta)) < 0.1] = UNLABELLED if meta.y.ndim == 1 else np.nan
    order = ["random", "time", "time-by-class"][seed % 3]
    return meta, SplitSettings(order=order, repeats=2 if order == "random" else 1)


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.parametrize("protocol", PROTOCOLS)
def test_parts_are_apart_and_searches_blind(protocol, seed):
    meta, settings = draw(seed)
    made = plan(meta, protocol, settings, groups=2, seed=seed, splits=1 + 2 * (seed % 2))
    assert not made.optimistic
    searches = [split for splits in made.searches for split in splits]
    for split in [*made.folds, *searches, final_split(meta, protocol, settings, seed)]:
        assert len(split.train)
        assert meta.labelled[np.r_[split.train, split.val, split.test]].all()
        assert not touch(meta, split.train, split.val)
        assert not touch(meta, np.r_[split.train, split.val], split.test)
        if PROTOCOLS[protocol].cross_subject:
            subjects = [set(meta.subject[part]) for part in (split.train, split.val, split.test)]
            assert sum(map(len, subjects)) == len(set.union(*subjects))
    for fold in made.folds:
        for search in made.searches[fold.group]:
            assert len(fold.test) and len(search.scored_windows)
            assert not touch(meta, np.r_[search.train, search.val, search.test], fold.test)
            if PROTOCOLS[protocol].cross_site:
                seen = np.r_[fold.train, fold.val, search.train, search.val, search.test]
                assert fold.name not in meta.site[seen] and set(meta.site[fold.test]) == {fold.name}


@pytest.mark.parametrize("seed", range(6))
def test_a_search_scores_each_window_outside_its_group_once(seed):
    meta, settings = draw(seed)
    made = plan(meta, "loso", settings, groups=2, seed=seed, splits=3)
    for group, splits in enumerate(made.searches):
        others = np.concatenate([fold.test for fold in made.folds if fold.group != group])
        assert sorted(np.concatenate([split.scored_windows for split in splits])) == sorted(others)


@pytest.mark.parametrize("protocol", PROTOCOLS)
def test_folds_depend_on_the_seed_and_not_on_the_groups(protocol):
    meta, settings = draw(0)
    folds = [parts(plan(meta, protocol, settings, groups=g, seed=1).folds) for g in (0, 1, 2, 3)]
    assert all(other == folds[0] for other in folds)
    assert parts(plan(meta, protocol, settings, groups=0, seed=2).folds) != folds[0]


@pytest.mark.parametrize(
    "protocol", ["loso", "subject-kfold", "leave-one-site-out", "leave-one-session-out"]
)
def test_every_labelled_window_is_tested_once(protocol):
    meta, settings = draw(1)
    tested = np.concatenate(
        [f.test for f in plan(meta, protocol, settings, groups=2, seed=0).folds]
    )
    assert sorted(tested) == list(np.flatnonzero(meta.labelled))


@pytest.mark.parametrize(
    ("protocol", "subjects", "sessions", "order"),
    [
        ("loso", 6, 1, "random"),
        ("subject-kfold", 9, 1, "random"),
        ("leave-one-site-out", 8, 1, "random"),
        ("leave-one-session-out", 1, 6, "random"),
        ("leave-one-session-out", 3, 2, "random"),
        ("within-subject", 3, 1, "time"),
        ("holdout", 3, 1, "time"),
    ],
)
def test_tested_labels_change_neither_the_fold_nor_its_search(protocol, subjects, sessions, order):
    meta, settings = make(subjects, sessions), SplitSettings(order=order)
    before = plan(meta, protocol, settings, groups=2, seed=0, splits=3)
    for place, fold in enumerate(before.folds):
        y = meta.y.copy()
        y[fold.test] = np.random.default_rng(place).integers(2, size=len(fold.test))
        after = plan(replace(meta, y=y), protocol, settings, groups=2, seed=0, splits=3)
        assert after.folds[place].group == fold.group
        assert parts([after.folds[place], *after.searches[fold.group]]) == parts(
            [fold, *before.searches[fold.group]]
        )


def test_plans_do_not_depend_on_the_process():
    script = (
        "from data.protocols import *; from tests.data.protocols.cohorts import *\n"
        "for name in PROTOCOLS:\n"
        "    made = plan(make(6, 3, 10), name, SplitSettings(), groups=2, seed=0)\n"
        "    print(parts(sum(made.searches, made.folds)), [f.group for f in made.folds])"
    )
    outputs = {
        subprocess.check_output(
            [sys.executable, "-c", script],
            env={**os.environ, "PYTHONHASHSEED": seed},
            cwd=Path(__file__).parents[3],
        )
        for seed in "12"
    }
    assert len(outputs) == 1
