"""Times whole commands, start-up, MLflow and report included. Run it on an idle machine.

python benchmarks/study.py                  a study against a plain sequential loop
python benchmarks/study.py demo             the demo, and --help
python benchmarks/study.py workers ARGS...  `eeg-sweep ARGS` with two workers and with one
"""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

from data import store
from data.simulate import Simulation, simulate
from sweep import Study
from sweep.settings.schema import DEFAULT_MODELS

HERE = Path(__file__).parent
SWEEP = [sys.executable, str(HERE.parent / "sweep/run.py")]


def timed(command: list[str]) -> float:
    began = time.perf_counter()
    subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
    return time.perf_counter() - began


def run_study(arguments: list[str]) -> tuple[float, float]:
    """The command's seconds, and the seconds that its workers spent in the training loop."""
    with tempfile.TemporaryDirectory() as folder:
        places = ["--out", f"{folder}/study", "--tracking-uri", folder, "--address", "local"]
        seconds = timed([*SWEEP, *arguments, *places])
        study = Study(f"{folder}/study")
        folds = study.folds().drop_duplicates("key")
        data, scores = study.info["data"]["name"], folds.groupby("model").mean(numeric_only=True)
        print(scores.filter(["f1", "auc", "rmse"]).round(3).rename_axis(data), flush=True)
        return seconds, study.trials()["seconds"].sum() + folds["seconds"].sum()


def against_plain_loop() -> None:
    epochs, batch_size = 10, 64
    cohort = store.save(simulate(Simulation(subjects=6, windows=120, n_chans=19, n_times=256)))
    same_work = {"batch_size": batch_size, "patience": epochs, "refit": "false"}
    ours, _ = run_study(
        [f"--data={cohort.path}", "--trials=0", f"--epochs={epochs}"]
        + [f"--set=train.{name}={value}" for name, value in same_work.items()]
    )
    arguments = cohort.path, ",".join(DEFAULT_MODELS), epochs, batch_size
    plain = timed([sys.executable, str(HERE / "plain_loop.py"), *map(str, arguments)])
    print(f"Five networks, 6 folds, {epochs} epochs, 720 simulated windows of 19 x 256:")
    print(f"  plain loop {plain:.0f} s, eeg-sweep {ours:.0f} s: {plain / ours:.1f}x")


def with_workers(arguments: list[str], count: int) -> float:
    seconds, training = run_study([*arguments, f"--parallel={count}"])
    print(f"{count} workers: {seconds:.0f} s, {training / count / seconds:.0%} of it in training")
    return seconds


if __name__ == "__main__":
    match sys.argv[1:]:
        case []:
            against_plain_loop()
        case ["demo"]:
            print(f"--help: {min(timed([*SWEEP, '--help']) for _ in range(3)):.2f} s")
            print(f"demo: {run_study(['--study=demo'])[0]:.0f} s")
        case ["workers", *rest]:
            two, one = with_workers(rest, 2), with_workers(rest, 1)
            print(f"two against one: {one / two:.2f}x")
        case _:
            sys.exit(__doc__)
