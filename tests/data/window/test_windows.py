"""Channels, preprocessing, windows, labels and rejection, each seen through `prepare`."""

import numpy as np
import pytest

from data.errors import InputError
from data.prepare import from_arrays
from data.read.channel_names import channel_key
from tests.data import writers
from tests.data.helpers import NAMES, dropped, labels, noise, warned, with_recipe

BY_PATH = {"files": "{subject}_{label}_raw.fif", "windows": {"length": 1}}


def two_files(folder, signal, sfreq=100, names=NAMES, events=()):
    """The signal as class a, and noise as class b."""
    writers.fif(folder / "s_a_raw.fif", signal, sfreq, names, events)
    writers.fif(folder / "s_b_raw.fif", noise(3, 300, seed=9), 100, NAMES)


def test_channel_spellings():
    assert {*map(channel_key, ["T7", "t3", "EEG T3-REF", "EEG:T7", "T7..", " T7 (uV)"])} == {"t7"}
    assert len({*map(channel_key, ["O1", "O10", "O1-O2", "EEG 1", "EEG 2"])}) == 5


def test_channels_are_matched_by_name(tmp_path):
    signal = noise(4, 100)
    two_files(tmp_path, signal, names=["EEG C4-Ref", "ECG", "cz.", "EEG C3"])
    np.testing.assert_allclose(
        with_recipe(tmp_path, **BY_PATH, channels=NAMES).x[0], signal[[3, 2, 0]], 1e-5
    )
    assert with_recipe(tmp_path, **BY_PATH).channels == ("C4", "cz", "C3")
    with pytest.raises(InputError, match=r"s_a_raw\.fif lacks the channel Pz"):
        with_recipe(tmp_path, **BY_PATH, channels=["Cz", "Pz"])


def test_mixed_rates_are_refused_or_resampled(tmp_path):
    time = np.arange(1000) / 250
    two_files(tmp_path, np.tile(5000 + 20 * np.sin(2 * np.pi * 5 * time), (3, 1)), 250)
    with pytest.raises(InputError, match=r"s_b_raw\.fif is sampled at 100 Hz.*s_a_raw\.fif at 250"):
        with_recipe(tmp_path, **BY_PATH)
    cohort = with_recipe(tmp_path, **BY_PATH, resample=100)
    expected = 5000 + 20 * np.sin(2 * np.pi * 5 * np.arange(100) / 100)
    np.testing.assert_allclose(cohort.x[1, 0], expected, atol=0.05)


def test_filters_keep_the_band_in_phase():
    def waves(*hertz):
        return sum(10 * np.sin(2 * np.pi * f * np.arange(5000) / 500) for f in hertz)

    def filtered(signal, **recipe):
        x = np.tile(signal, (2, 1, 1))
        return from_arrays(x, [0, 1], [1, 1], sfreq=500, overrides=recipe).x[0, 0, 1500:3500]

    expected = waves(12)[1500:3500]
    np.testing.assert_allclose(
        filtered(waves(0.5, 12, 120) + 900, bandpass=[4, 40]), expected, atol=0.05
    )
    np.testing.assert_allclose(filtered(waves(12, 50), notch=50), expected, atol=0.05)
    with pytest.raises(InputError, match="below 250 Hz"):
        filtered(waves(12), bandpass=[1, 300])


def test_references(tmp_path):
    signal = noise(3, 100)
    two_files(tmp_path, signal)
    average = with_recipe(tmp_path, **BY_PATH, reference="average")
    np.testing.assert_allclose(average.x[0], signal - signal.mean(axis=0), atol=1e-4)
    to_cz = with_recipe(tmp_path, **BY_PATH, channels=["C3"], reference="Cz")
    np.testing.assert_allclose(to_cz.x[0, 0], signal[0] - signal[1], atol=1e-4)


@pytest.mark.parametrize("seed", range(12))
def test_windows_hold_the_samples_that_their_times_say(tmp_path, seed):
    rng = np.random.default_rng(seed)
    length, step, start, end = rng.integers([10, 1, 0, 0], [90, 120, 100, 100]).tolist()
    for label in "ab":
        np.save(tmp_path / f"s_{label}.npy", np.arange(500.0)[:, np.newaxis])
    cohort = with_recipe(
        tmp_path,
        files="{subject}_{label}.npy",
        read={"sfreq": 100},
        crop={"start": start / 100, "end": end / 100},
        windows={"length": length / 100, "step": step / 100},
    )
    starts = list(range(start, 500 - end - length + 1, step)) * 2
    np.testing.assert_array_equal(cohort.x[:, 0], np.add.outer(starts, np.arange(length)))
    np.testing.assert_allclose(cohort.meta.start * 100, starts, atol=1e-6)
    assert len(set(cohort.meta.trial)) == len(starts)


def test_every_rejected_window_is_counted(tmp_path):
    signal = noise(3, 800)
    signal[1, 100:200] = 3
    signal[0, 250] = 900
    signal[2, 410:420] = np.nan
    two_files(tmp_path, signal, events=[(6.2, "BAD_blink", 0.3)])
    writers.fif(tmp_path / "t_a_raw.fif", noise(3, 50), 100, NAMES)
    with pytest.raises(InputError, match=r"NaN or infinite.* 4\.10 s of C4"):
        with_recipe(tmp_path, **BY_PATH)
    cohort = with_recipe(tmp_path, **BY_PATH, reject={"flat": 1, "peak": 500, "gaps": True})
    assert cohort.meta.start[:4].tolist() == [0, 3, 5, 7]
    reasons = ["flat (under 1 µV)", "huge (over 500 µV)", "NaN or infinite samples"]
    assert dropped(cohort) == dict.fromkeys(
        [*reasons, "marked BAD_blink", "shorter than a window"], 1
    )
    assert warned(cohort, "no window: t")
    assert np.isfinite(
        with_recipe(tmp_path, **BY_PATH, bandpass=[1, 30], reject={"gaps": True}).x
    ).all()


def test_windows_from_annotations(tmp_path):
    events = [(0, "open", 2.5), (2.5, "closed", 1.5), (4, "closed", 2), (9.5, "open", 0.5)]
    writers.fif(tmp_path / "s_raw.fif", noise(3, 1000), 100, NAMES, events)
    sliding = with_recipe(tmp_path, files="*.fif", windows={"length": 1})
    assert labels(sliding) == ["open"] * 2 + ["closed"] * 3
    assert dropped(sliding) == {"not within one labelled stretch": 5}
    blocks = with_recipe(
        tmp_path, files="*.fif", windows={"length": 1, "events": "*", "span": "event"}
    )
    assert blocks.meta.start.tolist() == [0, 1, 2.5, 4, 5]
    assert blocks.meta.trial.tolist() == [0, 0, 1, 2, 2]
    cued = with_recipe(tmp_path, files="*.fif", windows={"length": 1, "events": "*", "offset": 0.2})
    assert dropped(cued) == {"window outside the recording": 1}
    with pytest.raises(InputError, match="The events: closed, open"):
        with_recipe(tmp_path, files="*.fif", windows={"length": 1, "events": "T1"})


def test_a_step_that_asks_for_too_much_is_refused_before_cutting(tmp_path):
    two_files(tmp_path, noise(3, 300_000))
    with pytest.raises(InputError, match=r"about 2\d\d GB, over the limit of 64"):
        with_recipe(tmp_path, files=BY_PATH["files"], windows={"length": 1000, "step": 0.01})


def test_deep_and_circular_folders(tmp_path):
    two_files(tmp_path, noise(3, 100))
    (tmp_path / "loop").symlink_to(tmp_path)
    assert len(with_recipe(tmp_path, **BY_PATH).x) == 4
    tmp_path.joinpath(*"d" * 40).mkdir(parents=True)
    with pytest.raises(InputError, match="folders deep"):
        with_recipe(tmp_path, **BY_PATH)
