"""Simulated files in the layouts of data sets that cannot be shipped, with a planted effect.

Each function fills `folder` and returns it. The effects are strong, so that a network recovers
them in a few epochs: scores on these files say nothing about EEG.
"""

import numpy as np
import scipy.io

from data.recipes.loading import read_recipe
from tests.data import writers

SADNET_CHANNELS = read_recipe("sadnet")["channels"]


def _rhythm(rng, hertz, n_times, sfreq):
    return np.sin(2 * np.pi * (hertz * np.arange(n_times) / sfreq + rng.random()))


def bciiv2b(folder, subjects=3, sessions=5, trials=16, seed=0):
    """GDF files, and the E files' labels in `true_labels/`. A hand damps the opposite 10 Hz.

    The last trial of each session is marked as rejected.
    """
    rng = np.random.default_rng(seed)
    names = ["EEG:C3", "EEG:Cz", "EEG:C4", "EOG:ch01", "EOG:ch02", "EOG:ch03"]
    (folder / "true_labels").mkdir(parents=True)
    for subject in range(1, subjects + 1):
        for session in range(1, sessions + 1):
            stem = f"B{subject:02}{session:02}{'T' if session <= 3 else 'E'}"
            hands = rng.permutation(np.arange(trials) % 2)
            signal = rng.normal(0, 4, (6, 250 * (8 * trials + 2)))
            events = [(0, 32766)]
            for trial, hand in enumerate(hands):
                start = 1 + 8 * trial
                events += [(start, 768)] + [(start, 1023)] * (trial == trials - 1)
                events.append((start + 3, 769 + hand if session <= 3 else 783))
                spared = 2 * hand  # The left hand damps C4 and spares C3.
                signal[spared, 250 * (start + 3) : 250 * (start + 7)] += 12 * _rhythm(
                    rng, 10, 1000, 250
                )
            writers.gdf(folder / f"{stem}.gdf", signal, 250, names, events)
            labels = {"classlabel": (hands + 1).astype(np.uint8)[:, np.newaxis]}
            scipy.io.savemat(folder / "true_labels" / f"{stem}.mat", labels)
    return folder


def mouse_sleep(folder, mice=2, sessions=3, windows=60, continuous=False, seed=0):
    """Arrays with labels, or EDF with a hypnogram. The last sixth of each session is unlabelled.

    Waking has muscle activity, NREM 2 Hz and REM 7 Hz.
    """
    rng = np.random.default_rng(seed)
    folder.mkdir(parents=True, exist_ok=True)
    for mouse in range(1, mice + 1):
        for session in range(1, sessions + 1):
            stages = np.resize(np.repeat([0, 1, 0, 1, 2], 2), windows)
            x = rng.normal(0, 20, (windows, 1280, 2)).astype(np.float32)
            x[stages == 0, :, 1] *= 4
            for at in np.flatnonzero(stages):
                x[at, :, 0] += 60 * _rhythm(rng, (2, 7)[stages[at] - 1], 1280, 128)
            stages[windows - windows // 6 :] = -1
            stem = f"mouse{mouse}_day{session}"
            if continuous:
                writers.edf(folder / f"{stem}.edf", x.reshape(-1, 2).T, 128, ["EEG", "EMG"])
                lines = [("Wake", "NREM", "REM", "n/a")[stage] for stage in stages]
                (folder / f"{stem}_hypnogram.csv").write_text("\n".join(["stage", *lines]) + "\n")
            else:
                np.save(folder / f"{stem}_x.npy", x)
                np.save(folder / f"{stem}_y.npy", stages)
    return folder


def deap(folder, subjects=3, trials=40, seconds=4, pickled=False, seed=0):
    """.mat files or Python 2 pickles. The published trials have `seconds=60` after the baseline.

    Valence sets the strength of 10 Hz on the first 16 channels, and arousal of 25 Hz on the next.
    """
    rng = np.random.default_rng(seed)
    folder.mkdir(parents=True, exist_ok=True)
    n_times = 128 * seconds
    for subject in range(1, subjects + 1):
        labels = rng.uniform(1, 9, (trials, 4)).round(2)
        data = rng.normal(0, 4, (trials, 40, 384 + n_times))
        data[:, 32:] *= 1000
        for trial, (valence, arousal, *_) in enumerate(labels):
            data[trial, :16, 384:] += 3 * valence * _rhythm(rng, 10, n_times, 128)
            data[trial, 16:32, 384:] += 3 * arousal * _rhythm(rng, 25, n_times, 128)
        if pickled:
            writers.python2_pickle(folder / f"s{subject:02}.dat", labels=labels, data=data)
        else:
            scipy.io.savemat(folder / f"s{subject:02}.mat", {"data": data, "labels": labels})
    return folder


def sadnet(folder, subjects=4, trials=20, zipped=False, seed=0):
    """EEGLAB sets with three sessions a subject: one alert, one middling and one drowsy.

    Each has `trials` trials after its first 90 s, with 20, 10 or 5 Hz before the deviation.
    """
    rng = np.random.default_rng(seed)
    states = {"060101m": (0.6, 20), "060102n": (1.2, 10), "060103_1n": (2.0, 5)}
    for subject in read_recipe("sadnet")["subjects"][:subjects]:
        for session, (reaction, hertz) in states.items():
            signal = 8 * rng.standard_normal((30, 500 * (92 + 5 * trials)), np.float32)
            events = []
            for at in range(92, 92 + 5 * trials, 5):
                response = at + reaction + rng.integers(25) / 500
                events += [(at, rng.choice([251, 252])), (response, 253), (response + 0.5, 254)]
                signal[:, 500 * at - 1000 : 500 * at + 1] += 12 * _rhythm(rng, hertz, 1001, 500)
            path = folder / f"{subject}_{session}.set"
            writers.eeglab(path, signal, 500, SADNET_CHANNELS, events, zipped=zipped)
    return folder
