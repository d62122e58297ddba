"""How busy a study keeps 24 slots. Its models sleep, so two cores and 12 GB are enough.

    python benchmarks/slots.py OUT [ARGS...]

It prints the estimate of --dry-run, runs the study into the new folder OUT, and then prints the
share of the slots that was in a training step. ARGS go to eeg-sweep, as in `--minutes 3`.
"""

import os
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import yaml

from sweep import Study

HERE = Path(__file__).absolute().parent
SLOTS = 24
STUDY = {
    "simulate": {"subjects": 16, "windows": 32, "n_times": 64},
    "models": {
        name: {"network": f"{HERE / 'sleepers.py'}:Sleeper", "settings": {"seconds": seconds}}
        for name, seconds in {"quick": 0.08, "slow": 0.12}.items()
    },
    "search": {"trials": 20},
    "train": {"min_steps": 0},
    "resources": {"parallel": SLOTS, "address": "local"},
}


def run(out: Path, arguments: list[str]) -> None:
    out.mkdir(parents=True)
    (out / "slots.yaml").write_text(yaml.safe_dump(STUDY))
    command = [sys.executable, str(HERE.parent / "sweep/run.py"), f"--study={out / 'slots.yaml'}"]
    command += [f"--out={out / 'study'}", f"--tracking-uri={out}", *arguments]
    if "--minutes" not in arguments:
        print(subprocess.check_output([*command, "--dry-run"], text=True).splitlines()[-1])
    began = time.time()
    subprocess.run(command, check=True, env=os.environ | {"STEP_LOG": str(out / "steps")})
    print(f"The whole command took {time.time() - began:.0f} s.")
    describe(out)


def describe(out: Path) -> None:
    """Count from the moment at which a third of the slots are busy to the last step."""
    workers, starts, ends = np.loadtxt(out / "steps").T
    times = np.arange(starts.min(), ends.max(), 0.01)
    busy = np.searchsorted(np.sort(starts), times) - np.searchsorted(np.sort(ends), times)
    busy = busy[np.argmax(busy >= SLOTS / 3) :]
    study = Study(out / "study")
    kept = study.trials()["seconds"].sum() + study.folds()["seconds"].sum()
    print(
        "Busy slots, by 5 s:",
        *(f"{busy[i : i + 500].mean():.0f}" for i in range(0, len(busy), 500)),
    )
    print(
        f"{busy.mean() / SLOTS:.0%} of {SLOTS} slots were in a step, for {len(busy) / 100:.0f} s."
    )
    print(
        f"With their set-up, kept jobs filled {kept / SLOTS / (len(busy) / 100):.0%} of that time."
    )
    print(f"{len(set(workers))} processes trained, the driver included.")


if __name__ == "__main__":
    if len(sys.argv) < 2:
        sys.exit(__doc__)
    run(Path(sys.argv[1]).absolute(), sys.argv[2:])
