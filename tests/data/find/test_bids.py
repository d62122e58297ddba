"""BIDS trees as they are published."""

import numpy as np
import pytest

from data.draft import draft
from data.errors import InputError, NeedsRecipe
from data.prepare import prepare
from tests.data import writers
from tests.data.helpers import NAMES, dropped, labels, noise, warned


def tree(root, names=NAMES, events=(), **sidecars):
    """Two subjects, each with these tables."""
    root.mkdir(exist_ok=True)
    (root / "dataset_description.json").write_text('{"Name": "x", "BIDSVersion": "1.9.0"}')
    for subject in (1, 2):
        base = root / f"sub-0{subject}/eeg/sub-0{subject}_task-mi"
        signal = noise(len(names), 1200, seed=subject)
        writers.edf(base.with_name(f"{base.name}_eeg.edf"), signal, 100, names, events)
        for suffix, text in sidecars.items():
            base.with_name(f"{base.name}_{suffix}.tsv").write_text(text.replace(",", "\t"))
    return root


def rows(*names, heading="trial_type"):
    return f"onset,duration,{heading}\n" + "".join(
        f"{2 * at + 1},1,{name}\n" for at, name in enumerate(names)
    )


def with_events(root, text):
    tree(root)
    for path in root.rglob("*_eeg.edf"):
        path.with_name(path.name.replace("eeg.edf", "events.tsv")).write_text(
            text.replace(",", "\t")
        )
    return root


def test_class_0_is_a_class(tmp_path):
    assert labels(prepare(with_events(tmp_path, rows(0, 1, 2, 0)))) == list("0120") * 2


def test_boundaries_and_bad_stretches_are_no_classes(tmp_path):
    text = rows("left", "boundary", "New Segment/", "BAD_blink", "right")
    assert labels(prepare(with_events(tmp_path, text))) == ["left", "right"] * 2


@pytest.mark.parametrize("overrides", [None, {"read": {"marker": "value"}}])
def test_values_name_the_events_where_no_type_does(tmp_path, overrides):
    text = rows("n/a,1", "n/a,2", "n/a,n/a", heading="trial_type,value")
    cohort = prepare(with_events(tmp_path, text), overrides=overrides)
    assert (labels(cohort), dropped(cohort)) == (["1", "2"] * 2, {"event with no name": 2})


@pytest.mark.parametrize("place", ["task-mi_events.tsv", "sub-02/sub-02_task-mi_events.tsv"])
def test_the_nearest_table_of_events_applies(tmp_path, place):
    tree(tmp_path, events=[(1, "own"), (3, "marks")])
    (tmp_path / "task-other_events.tsv").write_text(rows("x", "y").replace(",", "\t"))
    (tmp_path / "task-mi_events.tsv").write_text(rows("c", "d").replace(",", "\t"))
    (tmp_path / place).write_text(rows("c", "e").replace(",", "\t"))
    (tmp_path / "sub-01/eeg/sub-01_task-mi_events.tsv").write_text(
        rows("a", "b").replace(",", "\t")
    )
    assert labels(prepare(tmp_path)) == list("abce")


def test_a_recording_without_a_table_does_not_use_its_own_events(tmp_path):
    tree(tmp_path, events=[(1, "b"), (3, "a")])
    (tmp_path / "sub-01/eeg/sub-01_task-mi_events.tsv").write_text(
        rows("a", "b").replace(",", "\t")
    )
    cohort = prepare(tmp_path)
    assert (set(cohort.meta.subject), warned(cohort, "No events.tsv")) == ({"01"}, True)


@pytest.mark.parametrize("kinds", [("n/a", "n/a", "n/a"), ("EEG", "eeg", "MISC")])
def test_channel_types(tmp_path, kinds):
    names = ["C3", "C4", "EOG" if "n/a" in kinds else "Cz"]
    table = "name,type\n" + "".join(f"{n},{k}\n" for n, k in zip(names, kinds, strict=True))
    with_events(tmp_path, rows("a", "b"))
    assert prepare(tree(tmp_path, names, channels=table)).channels == ("C3", "C4")


def test_no_channel_of_type_eeg_is_blamed_on_the_table(tmp_path):
    tree(tmp_path, channels="name,type\nC3,MISC\nCz,MISC\nC4,MISC\n")
    with pytest.raises(InputError, match=r"channels\.tsv"):
        prepare(tmp_path)


def test_groups_come_from_the_participants(tmp_path):
    root = tree(tmp_path / "study")
    people = "participant_id\tsex\tage\tGroup\nsub-01\tF\t61\tA\nsub-02\tM\tn/a\tC\n"
    (root / "participants.tsv").write_text(people)
    with pytest.raises(NeedsRecipe, match=r"participants\.tsv"):
        prepare(root)
    (tmp_path / "recipe.yaml").write_text(draft(root))
    cohort = prepare(root, tmp_path / "recipe.yaml")
    assert (labels(cohort), cohort.name) == (list(np.repeat(["A", "C"], 6)), "study")
