"""The Arrow store and atomic files."""

import json
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pytest

from data import store
from data.cohort import Cohort, Drop, Meta
from data.errors import InputError
from data.files import atomic
from tests.data.helpers import NAMES, noise


def cohort(n=300, y=None):
    names = np.array(["é"] * n)
    y = np.arange(n) % 3 - 1 if y is None else y
    meta = Meta(names, names, names, np.arange(n) * 1.0, np.arange(n) + 1.0, np.arange(n), y)
    return Cohort(
        noise(n, 3, 7), meta, tuple(NAMES), 7.0, ("a", "b"), drops=(Drop("s", "r", "why", 2),)
    )


@pytest.mark.parametrize("y", [None, np.full((300, 2), np.nan, np.float32)])
def test_a_cohort_comes_back_mapped(y):
    before = cohort(y=y)
    after = store.load(store.save(before).path)
    np.testing.assert_array_equal(after.x, before.x)
    np.testing.assert_equal(vars(after.meta), vars(before.meta))
    assert (after.drops, after.channels) == (before.drops, before.channels)
    assert after.x.flags.c_contiguous and not after.x.flags.writeable and not after.x.flags.owndata
    pa.ipc.open_file(after.path).read_all().validate(full=True)


def test_the_fingerprint_is_of_the_content():
    first = store.save(cohort())
    assert store.save(replace(cohort(), name="other")).fingerprint == first.fingerprint
    assert store.save(replace(cohort(), x=cohort().x + 1)).fingerprint != first.fingerprint
    assert store.save(cohort(y=np.zeros(300, int))).fingerprint != first.fingerprint


def test_damaged_and_newer_files(tmp_path):
    path = store.save(cohort(5)).path
    table = pa.ipc.open_file(pa.py_buffer(path.read_bytes())).read_all()
    table = table.replace_schema_metadata({"eeg-sweep": json.dumps({"format": 2})})
    with pa.ipc.new_file(tmp_path / "new.arrow", table.schema) as writer:
        writer.write_table(table)
    with pytest.raises(InputError, match=r"format 2.*Upgrade"):
        store.load(tmp_path / "new.arrow")
    path.write_bytes(path.read_bytes()[:-40])
    with pytest.raises(InputError, match="not a whole"):
        store.load(path)
    np.testing.assert_array_equal(store.save(cohort(5)).x, cohort(5).x)


def test_an_unwritable_cache_is_explained(tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    monkeypatch.setenv("EEG_SWEEP_CACHE", str(tmp_path / "file"))
    with pytest.raises(InputError, match="EEG_SWEEP_CACHE"):
        store.save(cohort(5))


def test_a_failed_write_leaves_the_old_file(tmp_path):
    (tmp_path / "a.txt").write_text("old")
    with pytest.raises(RuntimeError), atomic(tmp_path / "a.txt") as temporary:
        temporary.write_text("new")
        raise RuntimeError
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]
