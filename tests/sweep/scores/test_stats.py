import numpy as np
import pytest
from scipy import stats as scipy_stats
from statsmodels.stats.multitest import multipletests

from sweep.scores import stats


def scipy_permutation(differences, resamples=np.inf):
    return scipy_stats.permutation_test(
        (differences,), np.mean, permutation_type="samples", n_resamples=resamples, rng=1
    ).pvalue


@pytest.mark.parametrize("seed", range(12))
def test_paired_tests_agree_with_scipy(seed):
    rng = np.random.default_rng(seed)
    a, b = rng.random((2, rng.integers(3, 12)))
    if seed % 2:  # Ties and zeros, as scores on few windows have.
        a, b = np.round(a * 4) / 4, np.round(b * 4) / 4
    found, expected = stats.paired(a - b), scipy_stats.ttest_rel(a, b)
    assert found.p_t == pytest.approx(expected.pvalue)
    assert found.difference[1:] == pytest.approx(tuple(expected.confidence_interval()))
    assert found.effect == pytest.approx(expected.statistic / np.sqrt(len(a)))
    assert found.p_permutation == pytest.approx(scipy_permutation(a - b))
    assert (found.above, found.below) == ((a > b).sum(), (a < b).sum())


def test_many_subjects_are_sampled_repeatably():
    differences = np.random.default_rng(0).normal(0.2, 1, 60)
    p = stats.paired(differences).p_permutation
    assert p == stats.paired(differences).p_permutation
    assert p == pytest.approx(scipy_permutation(differences, 20_000), abs=0.01)


@pytest.mark.parametrize("n", [2, 6, 20, 30])
def test_smallest_p_is_what_a_clean_sweep_gives(n):
    assert stats.paired(np.linspace(1, 2, n)).p_permutation == stats.smallest_p(n)


@pytest.mark.parametrize("seed", range(5))
def test_holm_agrees_with_statsmodels_and_skips_missing_tests(seed):
    p = np.random.default_rng(seed).random(9) ** 3
    adjusted = stats.holm(np.insert(p, 4, np.nan))
    assert np.isnan(adjusted[4])
    assert np.delete(adjusted, 4) == pytest.approx(multipletests(p, method="holm")[1])


def test_degenerate_samples_claim_nothing():
    assert stats.paired([0.0] * 8).p_permutation == 1
    assert np.isnan(stats.paired([0.1] * 8).p_t)
    for sample in ([], [0.3], [0.3, np.nan]):
        found = stats.paired(sample)
        assert np.isnan([found.p_permutation, found.p_t, found.difference.low]).all()
