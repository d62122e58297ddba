"""Files of the systems that only MNE's readers know, and recordings that are in several files."""

import struct

import mne
import numpy as np
import pytest

from data.errors import InputError
from data.prepare import prepare
from tests.data import writers
from tests.data.helpers import NAMES, labels, noise, with_recipe

SIGNAL = noise(3, 900).round()
CODES = np.zeros(900, int)
CODES[100:105], CODES[300:305], CODES[500:505] = 1, 2, 1


def egi(path):
    header = struct.pack(">i6hi5hih", 4, 2020, 1, 1, 0, 0, 0, 0, 100, 3, 1, 0, 0, 900, 2)
    samples = np.vstack([SIGNAL, CODES == 1, CODES == 2]).T.astype(">f4")
    path.write_bytes(header + b"leftrigh" + samples.tobytes())


def bci2000(path):
    header = (
        "BCI2000V= 1.1 HeaderLen= {:04} SourceCh= 3 StatevectorLen= 1 DataFormat= float32\r\n"
        "[ State Vector Definition ]\r\nStimulusCode 8 0 0 0\r\n"
        "[ Parameter Definition ]\r\nSource int SamplingRate= 100Hz\r\n"
        "Source floatlist SourceChGain= 3 0.5 0.5muV 0.0005mV\r\n"
        "Source floatlist SourceChOffset= 3 0 8 0\r\n\r\n"
    )
    rows = np.zeros(900, [("x", "<f4", 3), ("state", "u1")])
    rows["x"], rows["state"] = 2 * SIGNAL.T + [0, 8, 0], CODES
    path.write_bytes(header.format(len(header.format(0))).encode() + rows.tobytes())


def both(path):
    """As after `raw.set_annotations(mne.annotations_from_events(...))`."""
    raw = writers.raw(SIGNAL, 100, NAMES, [(1, 1), (3, 2), (5, 1)])
    trigger = mne.io.RawArray([CODES], mne.create_info(["STI"], 100, "stim"), verbose="error")
    raw.add_channels([trigger]).save(path, verbose="error")


@pytest.mark.parametrize(
    ("name", "write", "classes"),
    [("s.raw", egi, "left righ left"), ("s.dat", bci2000, "1 2 1"), ("s_raw.fif", both, "1 2 1")],
)
def test_each_event_once_and_microvolts(tmp_path, name, write, classes):
    write(tmp_path / name)
    cohort = with_recipe(tmp_path, files=name, windows={"events": "*", "length": 1})
    assert labels(cohort) == classes.split()
    np.testing.assert_allclose(cohort.x[1], SIGNAL[:, 300:400], atol=1e-3)


def test_nicolet(tmp_path):
    for name in "ab":
        SIGNAL.T.astype("<i2").tofile(tmp_path / f"{name}.data")
        (tmp_path / f"{name}.head").write_text(
            "elec_names=[C3,Cz,C4]\nsample_freq=100\nnum_channels=3\nnum_samples=900\n"
            "conversion_factor=1\nstart_ts=2020-01-01 00:00:00.000\nrec_id=1\nadm_id=1\npat_id=1\n"
        )
    cohort = with_recipe(tmp_path, files="{label}.data")
    np.testing.assert_allclose(cohort.x[0], SIGNAL, atol=1e-3)


@pytest.mark.parametrize(("name", "naming"), [("s_raw.fif", "neuromag"), ("s_eeg.fif", "bids")])
def test_the_parts_of_a_split_fif_are_read_once(tmp_path, name, naming):
    events = [(second, 1 + second % 2) for second in range(200)]
    raw = writers.raw(noise(3, 200_000), 1000, NAMES, events)
    assert len(raw.save(tmp_path / name, split_size="2MB", split_naming=naming, verbose=50)) > 2
    cohort = with_recipe(tmp_path, files="*.fif", windows={"events": "*", "length": 0.1})
    assert labels(cohort) == ["1", "2"] * 100


@pytest.mark.parametrize(("header", "data"), [(".vhdr", ".eeg"), (".set", ".fdt")])
def test_a_renamed_header_is_not_read_with_its_neighbours_samples(tmp_path, header, data):
    for name in ("s1", "s2"):
        options = {"fdt": True} if header == ".set" else {}
        write = writers.eeglab if options else writers.brainvision
        write(tmp_path / f"{name}{header}", SIGNAL, 100, NAMES, **options)
    for old, new in (("s2", "s3"), ("s1", "s2")):
        for part in tmp_path.glob(f"{old}.*"):
            part.rename(part.with_stem(new))
    with pytest.raises(InputError, match=f"names s2{data}, but s3{data} is there too"):
        with_recipe(tmp_path, files="{label}" + header)


@pytest.mark.parametrize(
    ("name", "message"),
    [("a.TRC", "Micromed"), ("a.edf.gz", "Unpack"), ("a.fdt", ".set"), ("a.doc", "only a.doc")],
)
def test_a_folder_with_nothing_to_read_says_what_it_has(tmp_path, name, message):
    (tmp_path / name).write_text("x")
    with pytest.raises(InputError, match=message):
        prepare(tmp_path)
