"""Every format that can hold a pause puts events on one clock, and no window spans a pause."""

import numpy as np
import pytest

from data.errors import InputError
from tests.data import timed, writers
from tests.data.helpers import dropped, labels, warned, with_recipe

CLASSES = {"classes": {"a": [1, "S1"], "b": [2, "S2"]}}


@pytest.mark.parametrize("name", timed.WRITERS)
@pytest.mark.parametrize("seed", range(4))
def test_all_formats_give_the_same_windows_and_labels(tmp_path, name, seed):
    recording = timed.random_recording(seed)
    timed.WRITERS[name](tmp_path / name, recording)
    windows = {"events": [1, 2, "S1", "S2"], "offset": -0.2, "length": 0.8}
    cohort = with_recipe(tmp_path, files=name, windows=windows, labels=CLASSES)
    kept = [(at, code) for at, code in recording.events if recording.whole(at - 20, 80)]
    np.testing.assert_allclose(
        cohort.x[:, 0], [at + np.arange(-20, 60) for at, _ in kept], atol=0.1
    )
    assert labels(cohort) == ["ab"[code - 1] for _, code in kept]
    np.testing.assert_allclose(cohort.x[:, 1, 20], [100 * code for _, code in kept], atol=0.1)
    assert sum(dropped(cohort).values()) == len(recording.events) - len(kept)


@pytest.mark.parametrize("name", timed.WRITERS)
def test_sliding_windows_start_anew_in_each_piece(tmp_path, name):
    recording = timed.random_recording(7)
    for label in "ab":
        (tmp_path / label).mkdir()
        timed.WRITERS[name](tmp_path / label / name, recording)
    cohort = with_recipe(tmp_path, files="{label}/" + name, windows={"length": 1.3})
    pieces = np.split(recording.clock, recording.cuts)
    expected = np.vstack([piece[: len(piece) // 130 * 130].reshape(-1, 130) for piece in pieces])
    np.testing.assert_allclose(cohort.x[cohort.meta.y == 0, 0], expected, atol=0.1)
    assert warned(cohort, "No window spans one")


@pytest.mark.parametrize(("name", "first"), [("s.edf", 0), ("s.csv", 0), ("s.csv", 1.7e9)])
def test_a_file_of_events_is_on_the_clock_too(tmp_path, name, first):
    recording = timed.random_recording(1)
    timed.WRITERS[name](tmp_path / name, recording)
    rows = [f"{first + at / 100:.2f}\t{code}" for at, code in recording.events]
    (tmp_path / "cues.tsv").write_text("\n".join(["onset\tlabel", *rows]))
    windows = {"events": [1, 2], "length": 0.05}
    cohort = with_recipe(tmp_path, files=name, read={"events": "cues.tsv"}, windows=windows)
    np.testing.assert_allclose(cohort.x[:, 0, 0], [at for at, _ in recording.events], atol=0.1)


def test_events_are_not_placed_on_a_clock_that_starts_again(tmp_path):
    timed.restarted(tmp_path / "s.tsv", timed.random_recording(1))
    (tmp_path / "cues.csv").write_text("onset,label\n1,a\n2,b\n")
    with pytest.raises(InputError, match="time starts again"):
        with_recipe(tmp_path, files="s.tsv", read={"events": "cues.csv"}, windows={"length": 1})


def test_a_filter_does_not_ring_across_a_boundary(tmp_path):
    steps = np.repeat([[0.0, 900.0], [900.0, 0.0]], 400, axis=1)
    for label in "ab":
        writers.fif(tmp_path / f"{label}_raw.fif", steps, 100, timed.NAMES, [(4, "boundary")])
    cohort = with_recipe(tmp_path, files="{label}_raw.fif", bandpass=[1, 30], windows={"length": 2})
    assert len(cohort.x) == 8
    assert np.abs(cohort.x).max() < 0.01
