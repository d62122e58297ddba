"""The time that is not training, in this checkout and in another. Run it on an idle machine.

    git worktree add ../before COMMIT
    python benchmarks/overhead.py --against ../before

It takes about five minutes. Every study is on simulated data, with a new MLflow store.
"""

import argparse
import os
import re
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

import pandas as pd

HERE = Path(__file__).resolve().parents[1]
QUIET = {"MLFLOW_DISABLE_TELEMETRY": "true", "PYTHONUNBUFFERED": "1"}
HARDLY = "--models=bandpower --trials=0 --set=simulate.subjects=16 --set=simulate.windows=24"
SEARCH = "--models=eegnet --trials=12 --set=simulate.subjects=16 --set=simulate.windows=48"
# Where a checkout has these settings, they give it the same search as one that does not.
PLAIN = "--set=search.splits=1 --set=search.portfolio=false"
# Compiles the byte code and the kernels, which a machine does once.
WARM_UP = """
import compileall, torch, models
for package in "sweep", "models", "data":
    compileall.compile_dir(package, quiet=1)
network = models.build("eegnet", n_chans=8, n_times=128, n_outputs=3, sfreq=128)
network(torch.randn(4, 8, 128)).sum().backward()
network.eval()(torch.randn(4, 8, 128))
"""
UNITS = {"s": 1, "min": 60, "h": 3600}


class Run(NamedTuple):
    seconds: float
    # In the training loop, over all workers.
    training: float
    # Each line of output, with the second at which it came.
    lines: list[tuple[float, str]]

    def first_estimate(self, unit: str) -> str:
        end = next(at for at, line in self.lines if f" {unit} after " in line)
        for at, line in self.lines:
            if found := re.search(rf" {unit}, about ([\d.]+) (\w+) left", line):
                said = float(found[1]) * UNITS[found[2]]
                return f"{said:.0f} s for {end - at:.0f} s"
        return "not shown"


def python(checkout: Path, *arguments: str) -> tuple[float, list[tuple[float, str]]]:
    began, variables = time.perf_counter(), os.environ | QUIET | {"PYTHONPATH": str(checkout)}
    command = [sys.executable, *arguments]
    with subprocess.Popen(command, cwd=checkout, env=variables, stdout=subprocess.PIPE) as process:
        lines = [(time.perf_counter() - began, line.decode()) for line in process.stdout or ()]
    if process.returncode:
        sys.exit("".join(line for _, line in lines) + f"It failed in {checkout}.")
    return time.perf_counter() - began, lines


def study(checkout: Path, options: str) -> Run:
    with tempfile.TemporaryDirectory() as folder:
        places = f"--out={folder}/study", f"--tracking-uri={folder}", "--address=local"
        seconds, lines = python(checkout, "sweep/run.py", *options.split(), *places)
        tables = (pd.read_parquet(f"{folder}/study/{name}.parquet") for name in ("trials", "folds"))
        return Run(seconds, sum(table["seconds"].sum() for table in tables), lines)


def hardly_training(checkout: Path, imports: float) -> dict[str, str]:
    seconds = study(checkout, HARDLY).seconds
    return {"16 folds that hardly train": f"{seconds:.1f} s, {seconds / imports:.2f}x the imports"}


def with_workers(checkout: Path, epochs: int) -> dict[str, str]:
    plain = PLAIN if (checkout / "models/portfolio.py").exists() else ""
    options = f"{SEARCH} {plain} --epochs={epochs}"
    one, two = (study(checkout, f"{options} --parallel={n}") for n in (1, 2))
    return {
        "A search and 16 folds, 1 and 2 workers": f"{one.seconds:.0f} s and {two.seconds:.0f} s",
        "  outside training, with 2": f"{two.seconds - two.training / 2:.0f} s",
        "  two workers against one": f"{one.seconds / two.seconds:.2f}x",
        "  the same, for training alone": f"{2 * one.training / two.training:.2f}x",
        "  first estimate for the search": one.first_estimate("trials"),
        "  first estimate for the folds": one.first_estimate("folds"),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--against", type=Path, metavar="CHECKOUT")
    parser.add_argument("--epochs", type=int, default=10, help="of the study with two workers")
    options = parser.parse_args()
    checkouts = [*([options.against.resolve()] if options.against else []), HERE]
    for checkout in checkouts:
        python(checkout, "-c", WARM_UP)
    imports = min(python(HERE, "-c", "import torch, ray, mlflow")[0] for _ in range(2))
    print(f"Importing torch, Ray and MLflow: {imports:.1f} s", flush=True)
    for measure, given in (hardly_training, imports), (with_workers, options.epochs):
        found = {str(checkout): measure(checkout, given) for checkout in checkouts}
        print(pd.DataFrame(found).to_string(), flush=True)


if __name__ == "__main__":
    main()
