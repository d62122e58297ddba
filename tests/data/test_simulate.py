import tracemalloc

import numpy as np
import pytest
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import roc_auc_score
from sklearn.model_selection import GroupKFold, cross_val_predict

from data.errors import InputError
from data.simulate import Simulation, simulate


def cross_subject_auc(cohort):
    power = np.abs(np.fft.rfft(cohort.x)) ** 2
    bands = [power[..., low:high].mean(axis=(1, 2)) for low, high in [(4, 8), (9, 14), (17, 24)]]
    scores = cross_val_predict(
        LogisticRegression(max_iter=1000),
        np.log(np.stack(bands, axis=1)),
        cohort.meta.y,
        groups=cohort.meta.subject,
        cv=GroupKFold(4),
        method="predict_proba",
    )
    return roc_auc_score(cohort.meta.y, scores, multi_class="ovr")


def test_the_default_cohort():
    cohort = simulate(Simulation())
    assert cohort.x.shape == (960, 8, 128) and cohort.x.dtype == np.float32
    assert cohort.simulated and not cohort.x.flags.writeable
    assert 5 < cohort.x.std() < 30
    counts = np.bincount(cohort.meta.y)
    assert counts[0] > 1.3 * counts[1] > 1.5 * counts[2]
    assert all(len(set(y)) == 3 for y in cohort.meta.y.reshape(16, 60))


def test_labels_are_learnable_but_not_trivially_and_not_at_all_without_an_effect():
    assert 0.75 < cross_subject_auc(simulate(Simulation())) < 0.96
    assert cross_subject_auc(simulate(Simulation(effect=0))) == pytest.approx(0.5, abs=0.05)


def test_the_background_falls_as_one_over_f():
    power = (np.abs(np.fft.rfft(simulate(Simulation()).x)) ** 2).mean(axis=(0, 1))
    slope = np.polyfit(np.log(np.arange(30, 60)), np.log(power[30:60]), 1)[0]
    assert -1.3 < slope < -0.9


def test_a_subject_depends_on_the_seed_and_not_on_the_others():
    two = simulate(Simulation(subjects=2)).x
    np.testing.assert_array_equal(simulate(Simulation(subjects=3)).x[:120], two)
    assert not np.allclose(simulate(Simulation(subjects=2, seed=1)).x, two)


def test_sessions_and_regression():
    meta = simulate(Simulation(subjects=1, windows=7, sessions=3, task="regression")).meta
    assert list(meta.session) == list("1112233") and list(meta.start) == [0, 1, 2, 0, 1, 0, 1]
    assert meta.y.shape == (7, 3) and meta.y.dtype == np.float32


def test_memory_beyond_the_result_is_bounded():
    tracemalloc.start()
    cohort = simulate(Simulation(subjects=1, windows=600, n_chans=30, n_times=1001, sfreq=500))
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak - cohort.x.nbytes < 40e6


def test_a_cohort_larger_than_memory_is_refused():
    with pytest.raises(InputError, match="GB"):
        simulate(Simulation(windows=10**12))
