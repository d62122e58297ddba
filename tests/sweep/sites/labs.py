"""Two labs that record the same task with other channels, names, rates and windows."""

import numpy as np

NORTH = ["Fp1", "C3", "C4", "T3", "T4", "O1"]
SOUTH = ["EEG O2-REF", "EEG T8-REF", "EEG T7-REF", "EEG C4-REF", "EEG C3-REF"]
STUDY = """\
datasets:
  - {data: north, recipe: north.yaml}
  - {data: south, recipe: south.yaml}
classes: {rest: relax}
models: [bandpower]
search: {trials: 0}
evaluate: {reliance: false, controls: false}
"""


def record(path, channels, sfreq, active, seed, seconds=12):
    """Noise, with a 10 Hz rhythm on the channel that holds the name `active`, if any."""
    rng, time = np.random.default_rng(seed), np.arange(seconds * sfreq) / sfreq
    x = 10 * rng.normal(size=(len(channels), len(time)))
    x[[bool(active) and active in name for name in channels]] += 15 * np.sin(20 * np.pi * time)
    path.parent.mkdir(exist_ok=True)
    np.savez(path, x=x, sfreq=sfreq, channels=channels)


def write(root, subjects=4):
    """The rhythm of the task is on C3 in the north and on T8 in the south."""
    for n in range(subjects):
        for place, label in enumerate(["rest", "task", "sleep"]):
            path = root / "north" / f"s{n}_{label}.npz"
            record(path, NORTH, 200, "C3" * (label == "task"), [0, n, place])
        for place, label in enumerate(["relax", "Task"]):
            path = root / "south" / f"{label}-s{n}.npz"
            record(path, SOUTH, 100, "T8" * (label == "Task"), [1, n, place])
    (root / "north.yaml").write_text("files: '{subject}_{label}.npz'\nwindows: {length: 2}")
    (root / "south.yaml").write_text("files: '{label}-{subject}.npz'\nwindows: {length: 1}")
    (root / "both.yaml").write_text(STUDY)
    return root
