"""The built-in recipes, on the real files where they are public and on simulated ones elsewhere."""

import csv
from collections import Counter
from itertools import pairwise

import numpy as np
import pytest
import scipy.io

from data.errors import InputError
from data.prepare import prepare
from data.recipes.loading import built_in, checked, read_recipe
from tests.data import layouts, writers
from tests.data.helpers import dropped, labels, noise, warned

# middle, drowsy, alert
SADNET_COUNTS = {
    "s01": (1009, 250, 224), "s05": (988, 267, 716), "s09": (355, 101, 150),
    "s13": (214, 70, 355), "s22": (985, 522, 127), "s31": (878, 81, 212),
    "s35": (651, 182, 233), "s40": (1069, 151, 57), "s41": (1453, 544, 198),
    "s42": (593, 112, 85), "s43": (1158, 261, 445), "s44": (1309, 479, 582),
    "s45": (898, 57, 361), "s49": (549, 66, 391), "s50": (374, 52, 251),
    "s53": (739, 234, 212),
}  # fmt: skip


def power(x, hertz, sfreq):
    """The amplitude at one frequency, along the last axis."""
    wave = np.exp(2j * np.pi * hertz * np.arange(x.shape[-1]) / sfreq)
    return 2 * np.abs(x @ wave) / x.shape[-1]


@pytest.mark.parametrize("name", built_in())
def test_built_in_recipes_survive_being_stored(name):
    recipe = checked(read_recipe(name), name)
    assert checked(recipe.plain(), name) == recipe


def test_eegmat(real_data):
    cohort = prepare(real_data / "eegmat", "eegmat")
    assert Counter(labels(cohort)) == {"rest": 1437, "arithmetic": 480}
    assert (cohort.x.shape[1:], cohort.sfreq) == ((19, 256), 128)
    assert len(set(cohort.meta.subject)) == 16
    assert np.ptp(cohort.x, axis=2).min() > 1  # No padding is left.
    assert not cohort.warnings


def test_eegmmidb(real_data):
    cohort = prepare(real_data / "eegmmidb", "eegmmidb", overrides={"channels": ["C3", "Cz", "C4"]})
    assert cohort.x.shape == (8 * 45, 3, 640)
    assert Counter(labels(cohort)) == {"left": 182, "right": 178}


def test_eegmmidb_leaves_other_runs_and_resamples(tmp_path):
    events = [(0, "T0", 4), (4, "T1", 4), (8, "T2", 4)]
    for name, sfreq in (("S001R04", 160), ("S001R05", 160), ("S088R08", 128)):
        signal = noise(2, 12 * sfreq)
        writers.edf(tmp_path / name[:4] / f"{name}.edf", signal, sfreq, ["C3..", "Cz.."], events)
    cohort = prepare(tmp_path, "eegmmidb")
    assert cohort.x.shape == (4, 2, 640)
    assert cohort.meta.subject.tolist() == ["S001", "S001", "S088", "S088"]


def test_sam40(real_data):
    classes, ratings = (prepare(real_data / "sam40", r) for r in ("sam40", "sam40-ratings"))
    assert classes.x.shape == (4 * 3 * 12, 32, 256)
    assert dropped(classes) == {"no label in scales.xls": 4 * 12}
    assert len(set(classes.meta.trial)) == 12
    first = dict(zip(ratings.meta.recording, 1 + 9 * ratings.meta.y[:, 0], strict=True))
    assert first["filtered_data/Arithmetic_sub_1_trial1.mat"] == pytest.approx(6)
    assert first["filtered_data/Mirror_image_sub_2_trial1.mat"] == pytest.approx(4)


def test_sam40_classes_over_the_whole_table(real_data, tmp_path):
    for name in ("scales.xls", "Coordinates.locs"):
        (tmp_path / name).symlink_to(real_data / "sam40" / name)
    for index, (subject, trial) in enumerate(np.ndindex(40, 3)):
        for task in ("Arithmetic", "Mirror_image", "Stroop"):
            path = tmp_path / f"{task}_sub_{subject + 1}_trial{trial + 1}.mat"
            scipy.io.savemat(path, {"Clean_data": noise(32, 256, seed=index)})
    assert Counter(labels(prepare(tmp_path, "sam40"))) == {"low": 102, "medium": 188, "high": 70}


def driving_sessions(folder):
    def rows(path):
        return list(csv.DictReader(path.read_text("utf-8-sig").splitlines(), delimiter="\t"))

    for table in sorted(folder.glob("sub-*_sessions.tsv")):
        for session in rows(table):
            name = f"{table.name[:6]}_{session['session_id']}_task-driving_events.tsv"
            events = [(int(row["sample"]), int(row["value"])) for row in rows(folder / name)]
            yield session["original_filename"], round(500 * float(session["duration_sec"])), events


@pytest.mark.slow
def test_sadnet_counts_and_pairing_on_the_real_events(real_data, tmp_path):
    """The signal is its own sample number, so each window says where it was cut."""
    reactions = {}
    for index, (name, n_times, events) in enumerate(driving_sessions(real_data / "driving-events")):
        clock = np.arange(n_times, dtype=np.float32)[np.newaxis]
        timed = [(sample / 500, code) for sample, code in events]
        path = tmp_path / f"{name}.set"
        writers.eeglab(path, clock, 500, ["CZ"], timed, fdt=index % 3 == 0, zipped=index % 2 == 0)
        for (at, code), (then, following) in pairwise(events):
            if code in (251, 252) and following == 253 and then - at > 50:
                reactions[path.name, at] = then - at
    cohort = prepare(tmp_path, "sadnet", overrides={"channels": ["CZ"]})
    assert cohort.outputs == ("middle", "drowsy", "alert")
    meta = cohort.meta
    assert {
        s: tuple(np.bincount(meta.y[meta.subject == s])) for s in set(meta.subject)
    } == SADNET_COUNTS
    assert (cohort.x[:, 0] - cohort.x[:, 0, :1] == np.arange(1001)).all()
    ends = cohort.x[:, 0, -1].astype(int)
    own = np.array([reactions[pair] for pair in zip(meta.recording, ends, strict=True)])
    for subject in SADNET_COUNTS:
        times = sorted(t for (name, _), t in reactions.items() if name.startswith(subject))
        alert = times[int(0.05 * len(times))]
        assert own[(meta.subject == subject) & (meta.y == 2)].max() < 1.5 * alert
        assert own[(meta.subject == subject) & (meta.y == 1)].min() > 2.5 * alert


def test_sadnet_zipped_or_not(tmp_path):
    plain = prepare(layouts.sadnet(tmp_path / "plain", subjects=1, trials=3), "sadnet")
    zipped = prepare(
        layouts.sadnet(tmp_path / "zipped", subjects=1, trials=3, zipped=True), "sadnet"
    )
    assert plain.x.shape == (9, 30, 1001)
    assert labels(plain) == ["alert"] * 3 + ["middle"] * 3 + ["drowsy"] * 3
    assert zipped.fingerprint == plain.fingerprint
    assert warned(plain, "no window: s05")
    both = prepare(layouts.sadnet(tmp_path / "zipped", subjects=1, trials=3), "sadnet")
    assert both.fingerprint == plain.fingerprint
    assert dropped(both) == {"file that is also there as .set": 3}


def test_bciiv2b(tmp_path):
    cohort = prepare(layouts.bciiv2b(tmp_path, subjects=2, trials=6), "bciiv2b")
    assert cohort.x.shape == (2 * 5 * 5, 3, 1125)
    assert dropped(cohort) == {"trial marked 1023": 10}
    assert cohort.meta.start[0] == 3.5
    strongest = power(cohort.x, 10, 250).argmax(axis=1)
    assert [{0: "left", 2: "right"}[channel] for channel in strongest] == labels(cohort)
    assert cohort.recipe["normalize"] == "channel"
    (tmp_path / "true_labels" / "B0104E.mat").unlink()
    partly = prepare(tmp_path, "bciiv2b")
    assert labels(partly).count(None) == 5
    assert warned(partly, "B0104E.gdf")


@pytest.mark.parametrize("continuous", [False, True])
def test_mouse_sleep(tmp_path, continuous):
    layouts.mouse_sleep(tmp_path, sessions=2, windows=12, continuous=continuous)
    cohort = prepare(tmp_path, "mouse-sleep")
    assert cohort.x.shape == (48, 2, 1280)
    assert labels(cohort)[:12] == [
        *["AWAKE", "AWAKE", "NREM", "NREM"] * 2,
        "REM",
        "REM",
        None,
        None,
    ]
    assert (power(cohort.x[cohort.meta.y == 2, 0], 7, 128) > 50).all()
    assert set(cohort.meta.session) == {"day1", "day2"}
    assert cohort.meta.start[:3].tolist() == [0, 10, 20]
    assert not cohort.warnings


def test_deap_in_both_forms(tmp_path):
    mat = prepare(layouts.deap(tmp_path / "mat", subjects=2, seconds=1), "deap")
    pickled = prepare(layouts.deap(tmp_path / "dat", subjects=2, seconds=1, pickled=True), "deap")
    assert (mat.task, mat.outputs, mat.x.shape) == (
        "regression",
        ("valence", "arousal"),
        (80, 32, 128),
    )
    np.testing.assert_array_equal(mat.x, pickled.x)
    np.testing.assert_array_equal(mat.meta.y, pickled.meta.y)
    valence = power(mat.x[:, :16].mean(axis=1), 10, 128) / 3
    np.testing.assert_allclose((valence - 1) / 8, mat.meta.y[:, 0], atol=0.03)


def test_a_rating_off_its_scale_is_refused(tmp_path):
    layouts.deap(tmp_path, subjects=1, trials=5, seconds=1)
    with pytest.raises(InputError, match=r"s01\.mat: valence is .* from 0 to 1"):
        prepare(tmp_path, "deap", overrides={"labels": {"targets": {"valence": [0, 1]}}})
