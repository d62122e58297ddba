"""Every event ends as a window, or under a named reason."""

import numpy as np
import pytest

from tests.data import timed, writers
from tests.data.helpers import NAMES, labels, noise, with_recipe

KINDS = ["left", "right", "0", "response", "BAD_blink", "boundary"]


def accounted(cohort):
    return len(cohort.x) + sum(entry.count for entry in (*cohort.drops, *cohort.unused))


def random_events(rng):
    """Two that are sure to give a window, and many that may not."""
    onsets = rng.choice(np.arange(800, 2950), 25, replace=False) / 100
    others = [(at, str(rng.choice(KINDS)), rng.choice([0, 0.5])) for at in onsets]
    return [(1.5, "left", 0), (4.0, "right", 0), *sorted(others)]


def random_recipe(rng):
    events = [["left", "right"], ["left", "right", "0"], "*"][rng.integers(3)]
    windows = {"events": events, "offset": float(rng.choice([-1, 0, 0.5])), "length": 1}
    return {
        "windows": windows,
        "crop": {"end": int(rng.choice([0, 3]))},
        "labels": {"classes": ["left", "right"]} if rng.random() < 0.5 else None,
    }


@pytest.mark.parametrize("seed", range(20))
def test_every_annotation_is_accounted_for(tmp_path, seed):
    rng = np.random.default_rng(seed)
    events, name = random_events(rng), ["s.edf", "s_raw.fif"][seed % 2]
    writers.write(tmp_path / name, noise(3, 3000), 100, NAMES, events)
    assert accounted(with_recipe(tmp_path, files=name, **random_recipe(rng))) == len(events)


@pytest.mark.parametrize("seed", range(20))
def test_every_row_of_a_table_is_accounted_for(tmp_path, seed):
    rng = np.random.default_rng(seed)
    rows = [*random_events(rng), (-3, "left", 0), (31, "right", 0), ("n/a", "left", 0)]
    rows += [(9, "n/a", 0), (12, "", "n/a"), (20, "left", 0), (20, "left", 0)]
    lines = ["\t".join(map(str, rows[at])) for at in rng.permutation(len(rows))]
    (tmp_path / "cues.tsv").write_text("\n".join(["onset\ttrial_type\tduration", *lines]))
    writers.edf(tmp_path / "s.edf", noise(3, 3000), 100, NAMES)
    cohort = with_recipe(tmp_path, files="s.edf", read={"events": "cues.tsv"}, **random_recipe(rng))
    assert accounted(cohort) == len(rows)


def test_an_event_in_a_pause_is_counted(tmp_path):
    recording = timed.Timed(np.r_[0:300, 700:1000], [(10, 1), (710, 2)])
    timed.edf_plus_d(tmp_path / "s.edf", recording)
    (tmp_path / "cues.csv").write_text("onset,label\n1,a\n5,a\n8,b\n")
    windows = {"events": "*", "length": 1}
    cohort = with_recipe(tmp_path, files="s.edf", read={"events": "cues.csv"}, windows=windows)
    assert labels(cohort) == ["a", "b"]
    assert [d.reason for d in cohort.drops] == ["window in or across a break in the recording"]


def test_an_annotation_too_short_for_a_sliding_window_is_counted(tmp_path):
    events = [(0, "a", 4), (4, "b", 4), (8.5, "b", 1)]
    writers.edf(tmp_path / "s.edf", noise(3, 1000), 100, NAMES, events)
    cohort = with_recipe(tmp_path, files="s.edf", windows={"length": 2})
    assert labels(cohort) == list("aabb")
    assert [(d.reason, d.count) for d in cohort.unused] == [("'b' covers no whole window", 1)]
