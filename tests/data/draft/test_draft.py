"""A drafted recipe runs as it stands where the files say enough."""

import pytest

from data.draft import draft
from data.draft.patterns import guess_pattern
from data.prepare import prepare
from tests.data import writers
from tests.data.helpers import NAMES, noise


def drafted(folder, tmp_path, **options):
    (tmp_path / "draft.yaml").write_text(draft(folder))
    return prepare(folder, tmp_path / "draft.yaml", **options)


@pytest.mark.parametrize(
    ("files", "pattern"),
    [
        ("p1_rest.edf p1_task.edf p2_rest.edf p2_task.edf", "{subject}_{label}.edf"),
        ("S1/S1R04.edf S1/S1R08.edf S2/S2R04.edf", "{subject}/{subject}{session}.edf"),
        (
            "ec/sub-1_run-1.set ec/sub-1_run-2.set eo/sub-2_run-1.set",
            "{label}/sub-{subject}_run-{session}.set",
        ),
        ("ann/x_1.csv bob/y.csv", "{subject}/*.csv"),
    ],
)
def test_guessed_patterns(files, pattern):
    assert guess_pattern(files.split()).pattern == pattern


def test_events_become_classes(tmp_path):
    events = [(1, "no: go"), (3, "yes"), (5, "no: go"), (7, "yes")]
    for seed in (1, 2):
        writers.edf(tmp_path / f"eeg/p{seed}.edf", noise(3, 900, seed=seed), 100, NAMES, events)
    cohort = drafted(tmp_path / "eeg", tmp_path)
    assert (cohort.outputs, cohort.x.shape) == (("no: go", "yes"), (8, 3, 100))


def test_muse_and_sam40(real_data, tmp_path):
    assert drafted(real_data / "muse-p300", tmp_path).outputs == ("1", "2")
    assert "--recipe sam40" in draft(real_data / "sam40")
    assert "Relax" in drafted(real_data / "sam40", tmp_path, sfreq=128).outputs
