"""Time and memory on a simulated cohort of the driving set's size, and on a tenth of it.

    python benchmarks/scale.py

It writes about 6 GB to the temporary folder. Memory is read from /proc, so it needs Linux.
"""

import os
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import numpy as np
import psutil

from data.prepare import prepare
from data.simulate import Simulation, simulate
from sweep import Study

SWEEP = [sys.executable, str(Path(__file__).parent.parent / "sweep/run.py")]
SUBJECTS, WINDOWS = 10, 2125


def write_arrays(folder: Path, windows: int) -> None:
    folder.mkdir()
    for subject in range(SUBJECTS):
        shape = {"n_chans": 30, "n_times": 1001, "sfreq": 500}
        cohort = simulate(Simulation(subjects=1, windows=windows, seed=subject, **shape))
        np.save(folder / f"s{subject}_x.npy", cohort.x.transpose(0, 2, 1))
        np.save(folder / f"s{subject}_y.npy", cohort.meta.y)


def run_folds(data: Path, out: Path, workers: int) -> str:
    """Two folds of one epoch. A page that processes share counts once (the sum of their PSS)."""
    options = "--sfreq=500 --models=eegnet --trials=0 --epochs=1 --protocol=subject-kfold"
    options += f" --set=split.folds=2 --parallel={workers} --address=local"
    places = [f"--data={data}", f"--out={out}", f"--tracking-uri={out}"]
    driver = psutil.Popen([*SWEEP, *options.split(), *places], stdout=subprocess.DEVNULL)
    peak = private = 0
    while driver.poll() is None:
        with suppress(psutil.Error):
            family = [driver, *driver.children(recursive=True)]
            peak = max(peak, sum(process.memory_full_info().pss for process in family))
            for process in family:
                if process.name().startswith("ray::"):
                    memory = process.memory_info()
                    private = max(private, memory.rss - memory.shared)
        time.sleep(1)
    if driver.returncode:
        sys.exit("The study failed.")
    return (
        f"a fold {Study(out).folds()['seconds'].min():.1f} s, all processes {peak / 1e9:.2f} GB, "
        f"a worker's own memory {private / 1e9:.2f} GB"
    )


if __name__ == "__main__":
    for windows, counts in ((WINDOWS // 10, [1]), (WINDOWS, [1, 2])):
        with tempfile.TemporaryDirectory() as name:
            root = Path(name)
            os.environ["EEG_SWEEP_CACHE"] = str(root / "cache")
            write_arrays(root / "eeg", windows)
            began = time.perf_counter()
            x = prepare(root / "eeg", sfreq=500).x
            took = time.perf_counter() - began
            print(f"{len(x):,} windows ({x.nbytes / 1e9:.2f} GB): prepared in {took:.1f} s")
            for count in counts:
                print(f"  {count} workers: {run_folds(root / 'eeg', root / str(count), count)}")
