"""The walk-through page, command by command, on simulated recordings."""

import re
import shlex
import subprocess
import sys
from pathlib import Path

import mne
import numpy as np
import pandas as pd
import pytest

pytestmark = pytest.mark.slow

ROOT = Path(__file__).parents[3]


def record(path, rng):
    """Alpha is stronger at rest."""
    alpha = np.sin(2 * np.pi * 10 * np.arange(64 * 24) / 64) * (3 if "rest" in path.name else 0.5)
    signal = 1e-5 * (rng.standard_normal((4, len(alpha))) + alpha)
    raw = mne.io.RawArray(signal, mne.create_info(["C3", "C4", "O1", "O2"], 64, "eeg"))
    path.parent.mkdir(exist_ok=True)
    raw.export(path)


def test_it_ends_in_a_table_and_predictions(tmp_path):
    rng = np.random.default_rng(0)
    for name in (f"S0{n}_{state}.edf" for n in range(1, 5) for state in ("rest", "task")):
        record(tmp_path / "recordings" / name, rng)
    record(tmp_path / "new/S99_task.edf", rng)
    page = (ROOT / "docs/walkthrough.md").read_text()
    program = shlex.join([sys.executable, str(ROOT / "sweep/run.py")])
    for line in "".join(re.findall(r"```sh\n(.*?)```", page, re.DOTALL)).splitlines():
        command = line.replace("eeg-sweep", program).replace("--trials 8", "--trials 2 --epochs 3")
        ended = subprocess.run(command, shell=True, cwd=tmp_path, capture_output=True, text=True)
        assert ended.returncode == 0, ended.stdout + ended.stderr
    named = [tmp_path / path for path in re.findall(r"`(runs/.*?)`", page)]
    assert [path for path in named if not path.exists()] == []
    (table,) = (path for path in named if path.suffix == ".tex")
    assert "auto" in table.read_text()
    assert set(pd.read_csv(tmp_path / "predictions.csv")["predicted"]) == {"task"}
