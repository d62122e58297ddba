"""How a study's time grows with its subjects, when the models cost next to nothing.

    python benchmarks/subjects.py 20 200 2000

Each subject has 500 simulated windows. Run it on an idle machine.
"""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

SWEEP = [sys.executable, str(Path(__file__).parent.parent / "sweep/run.py")]
STUDY = "--models=evoked,bandpower --set=evaluate.blend=true --protocol=subject-kfold --trials=8"


def timed(subjects: int) -> float:
    """The whole command's seconds. Each line of its output is printed with its time."""
    with tempfile.TemporaryDirectory() as folder:
        size = [f"--set=simulate.subjects={subjects}", "--set=simulate.windows=500"]
        places = [f"--out={folder}/study", f"--tracking-uri={folder}", "--address=local"]
        began, command = time.perf_counter(), [*SWEEP, *STUDY.split(), *size, *places]
        with subprocess.Popen(command, stdout=subprocess.PIPE, text=True, cwd=folder) as study:
            for line in study.stdout or ():
                print(f"{time.perf_counter() - began:6.1f} s  {line}", end="", flush=True)
        if study.returncode:
            sys.exit("The study failed.")
        return time.perf_counter() - began


if __name__ == "__main__":
    times = {int(subjects): timed(int(subjects)) for subjects in sys.argv[1:] or (20, 200)}
    for subjects, seconds in times.items():
        print(f"{subjects} subjects: {seconds:.0f} s, {seconds / min(times.values()):.1f}x")
