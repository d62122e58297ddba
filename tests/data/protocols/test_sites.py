"""leave-one-site-out, the warning that the site predicts the label, and subsets of subjects."""

from dataclasses import replace

import numpy as np
import pytest

from data.errors import InputError
from data.protocols import SplitSettings, plan
from data.protocols.confounding import site_warning
from data.protocols.subsets import subsets
from tests.data.protocols.cohorts import make, parts

SITES = "leave-one-site-out"


def planned(meta, protocol=SITES, groups=2, seed=0, **settings):
    return plan(meta, protocol, SplitSettings(**settings), groups=groups, seed=seed, splits=3)


def with_patients(meta, patients):
    return replace(meta, y=np.isin(meta.subject, [f"s{n}" for n in patients]).astype(np.int64))


def test_with_two_sites_each_search_cross_validates_the_other_sites_subjects():
    meta = make(12, windows=9)
    made = planned(meta, groups=5)
    assert len(made.searches) == 2 and not made.optimistic
    for fold in made.folds:
        tested = np.concatenate([split.test for split in made.searches[fold.group]])
        assert sorted(tested) == sorted(np.r_[fold.train, fold.val])
        assert len(made.searches[fold.group]) == 3
    (note,) = made.notes
    assert "only one site to work with" in note and "search.groups" not in note


@pytest.mark.parametrize(("sites", "groups"), [(7, 2), (5, 3), (3, 3)])
def test_a_search_with_several_sites_holds_out_whole_sites(sites, groups):
    meta = make(3 * sites, windows=9, sites=sites)
    made = planned(meta, groups=groups)
    assert len(made.folds) == sites and len(made.searches) == groups and not made.notes
    for group, splits in enumerate(made.searches):
        tested = [site for split in splits for site in set(meta.site[split.test])]
        assert sorted(tested) == [fold.name for fold in made.folds if fold.group != group]
        for split in splits:
            assert set(meta.site[split.test]).isdisjoint(meta.site[np.r_[split.train, split.val]])


def test_three_sites_are_told_how_to_give_each_search_two():
    assert "Set search.groups=3" in planned(make(9, sites=3)).notes[0]


def test_subjects_of_unknown_site_are_in_no_fold_and_no_search():
    meta = make(9)
    meta.site[meta.subject == "s0"] = ""
    made = planned(meta)
    used = [p for s in sum(made.searches, made.folds) for p in (s.train, s.val, s.test)]
    assert "s0" not in meta.subject[np.concatenate(used)] and "no site: s0" in made.notes[0]


def test_hospitals_of_one_class_are_refused_a_search_but_not_their_folds():
    meta = with_patients(make(8, windows=3), range(0, 8, 2))
    with pytest.raises(InputError, match="site alone predicts the class"):
        planned(meta)
    assert "missing from training in: lab0, lab1" in planned(meta, groups=0).notes[0]


def test_a_search_holds_out_subjects_where_holding_out_a_site_would_hide_a_class():
    meta = with_patients(make(24, windows=3, sites=3), [*range(0, 24, 3), 2, 5, 8, 11])
    made = planned(meta, groups=3)
    for split in made.searches[made.folds[2].group]:
        assert set(meta.site[split.test]) == {"lab0", "lab1"}


@pytest.mark.parametrize(
    ("subjects", "patients", "finding"),
    [
        (4, [0, 2], "accuracy of 1.00 where chance is 0.50"),
        (40, [*range(0, 32, 2), 1, 3, 5, 7], "accuracy of 0.80"),
        (40, range(20), None),
        (6, [0, 2, 1], None),
    ],
)
def test_the_site_is_flagged_where_it_predicts_the_class(subjects, patients, finding):
    warning = site_warning(with_patients(make(subjects, windows=3), patients))
    assert finding in warning if finding else warning is None


@pytest.mark.parametrize(("cuts", "flagged"), [((10, 5), False), ((18, 2), True)])
def test_unequal_shares_within_subjects_are_flagged_only_if_extreme(cuts, flagged):
    meta = make(16, windows=20)
    y = meta.start < np.where(meta.site == "lab0", *cuts)
    assert bool(site_warning(replace(meta, y=y.astype(np.int64)))) == flagged


def test_sites_that_are_unrelated_to_the_class_are_rarely_flagged():
    meta, rng = make(20, windows=2, sites=5), np.random.default_rng(0)
    flagged = [site_warning(with_patients(meta, rng.permutation(20)[:10])) for _ in range(40)]
    assert sum(map(bool, flagged)) <= 4


def test_the_site_is_flagged_where_it_predicts_a_target():
    meta = make(12, regression=True)
    assert site_warning(meta) is None and site_warning(make(sites=0)) is None
    meta.y[:, 1] = meta.y[:, 1] / 2 + (meta.site == "lab0") / 2
    assert "explaining 7" in site_warning(meta)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("protocol", ["loso", "subject-kfold", SITES])
def test_subsets_are_nested_stratified_and_inside_the_fold(protocol, seed):
    meta = with_patients(make(32, windows=2), range(8))
    for fold in planned(meta, protocol, groups=0, seed=seed).folds[:4]:
        everybody = len(set(meta.subject[np.r_[fold.train, fold.val]]))
        share = meta.y[fold.train].mean()
        found = subsets(meta, fold, [2, 4, 8, everybody, everybody + 1], seed)
        assert list(found) == [2, 4, 8, everybody]
        previous = set()
        for size, split in found.items():
            assert len(set(meta.subject[split.train])) == size and previous < set(split.train)
            previous = set(split.train)
            assert previous <= {*fold.train, *fold.val} and previous.isdisjoint(split.val)
            assert np.array_equal(split.test, fold.test) and not split.spare
            assert set(meta.y[split.train]) == {0, 1}
            assert abs(meta.y[split.train].mean() - share) * size <= 1
        assert parts([subsets(meta, fold, [4], seed)[4]]) == parts([found[4]])
        assert parts([subsets(meta, fold, [8], seed + 1)[8]]) != parts([found[8]])


def test_tested_labels_do_not_change_the_subsets():
    meta = with_patients(make(12, windows=2), range(5))
    fold = planned(meta, "loso", groups=0).folds[0]
    flipped = replace(meta, y=np.where(np.isin(np.arange(len(meta)), fold.test), 0, meta.y))
    first, second = (parts(subsets(own, fold, [2, 6], 0).values()) for own in (meta, flipped))
    assert first == second
