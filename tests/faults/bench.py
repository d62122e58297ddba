"""A tiny study whose training a test can hold, and the checks that it came through whole."""

import os
import sys
from pathlib import Path

import pandas as pd
import psutil
import yaml

from sweep.cluster.code import ROOT
from tests.commands import Command, wait_for

MODEL = Path(__file__).with_name("gated.py")
# One step an epoch, and nothing stops early: 6 trials of 2 splits take 24 steps, and the folds 40.
SEARCH_STEPS, FOLD_STEPS, FOLDS = 24, 10, 4
STUDY = {
    "simulate": {"subjects": FOLDS, "windows": 18, "n_chans": 4, "n_times": 64},
    "models": {"gated": {"network": "gated.py:Gated", "space": {"dropout": [0.1, 0.25, 0.5]}}},
    "train": {"batch_size": 128, "patience": 100, "refit": False},
    "search": {"trials": 3, "epochs": 2, "portfolio": False},
    "evaluate": {"epochs": FOLD_STEPS},
    "resources": {"parallel": 2, "checkpoint_seconds": 0},
}


def write_study(folder):
    (folder / MODEL.name).write_text(MODEL.read_text())
    (folder / "tiny.yaml").write_text(yaml.safe_dump(STUDY))


class Gate:
    """The test's side of gated.py."""

    def __init__(self, folder):
        self.folder = folder
        (folder / "held").mkdir(parents=True)
        (folder / "steps").touch()

    @property
    def steps(self):
        return len((self.folder / "steps").read_text())

    def trainers(self):
        """The ids of the processes that have trained."""
        return {path.suffix for path in self.folder.glob("trained.*")}

    def hold_after(self, steps):
        """Let this many more steps pass."""
        (self.folder / "next").write_text(str(self.steps + steps))
        (self.folder / "next").rename(self.folder / "limit")

    def open(self):
        (self.folder / "limit").unlink(missing_ok=True)

    def held(self):
        """The waiting processes, by id."""
        return [int(path.name) for path in (self.folder / "held").iterdir()]

    def devices(self):
        return sorted(path.read_text() for path in (self.folder / "held").iterdir())

    def forget(self):
        """After the waiting processes have been killed."""
        for path in (self.folder / "held").iterdir():
            path.unlink()


class Bench:
    def __init__(self, folder, store):
        self.folder, self.out, self.store = folder, folder / "out", store
        self.gate, self._commands = Gate(folder / "gate"), []
        write_study(folder)

    def program(self, *arguments, env=(), wrapper=(), entry=(ROOT / "sweep/run.py",)):
        variables = {**os.environ, "GATE": str(self.gate.folder), "RAY_ADDRESS": "local"}
        variables = {k: v for k, v in (variables | dict(env)).items() if v is not None}
        words = [*wrapper, sys.executable, *entry, *arguments]
        self._commands.append(Command(words, self.folder / "logs", cwd=self.folder, env=variables))
        return self._commands[-1]

    def start(self, *arguments, **options):
        places = "--study", "tiny.yaml", "--out", self.out, "--tracking-uri", self.store
        return self.program(*places, *arguments, **options)

    def until_held(self, command, workers=2):
        command.until(lambda: len(self.gate.held()) >= workers, f"{workers} workers were held")

    def close(self):
        self.gate.open()
        for command in self._commands:
            command.close()


def assert_gone(processes):
    def running(process):
        try:
            return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return False

    assert processes
    wait_for(lambda: not any(map(running, processes)), "the study's processes to end", 60)


def assert_same_results(out, reference, variant="tuned"):
    """Complete tables, with every probability as an undisturbed run has it."""
    folds = pd.read_parquet(out / "folds.parquet")
    assert list(folds["state"]) == ["done"] * FOLDS
    ours, theirs = (pd.read_parquet(path / "predictions.parquet") for path in (out, reference))
    theirs = theirs[theirs["variant"] == variant].reset_index(drop=True)
    pd.testing.assert_frame_equal(ours, theirs, check_exact=True)
    if variant == "tuned":
        columns = ["group", "trial", "state", "value", "param_dropout"]
        ours, theirs = (pd.read_parquet(p / "trials.parquet")[columns] for p in (out, reference))
        pd.testing.assert_frame_equal(ours, theirs, check_exact=True)
    assert not [*out.rglob("*.partial*"), *out.rglob("checkpoint.*"), *out.rglob("*.checkpoint")]


def assert_tracked_once(out, store):
    """MLflow has each fold and trial exactly once, and no run is left running."""
    from mlflow import MlflowClient

    from sweep.record.study import Study
    from sweep.tracking import store as stores

    study, client = Study(out), MlflowClient(store)
    runs = client.search_runs([stores.experiment(client, study)])
    folds = [run for run in runs if run.data.tags.get("kind") == "fold"]
    logged = sorted((run.data.tags["fold"], run.data.metrics["f1"]) for run in folds)
    assert logged == sorted(study.folds()[["fold", "f1"]].itertuples(index=False, name=None))
    assert sum(run.data.tags.get("kind") == "trial" for run in runs) == len(study.trials())
    assert {run.info.status for run in runs} == {"FINISHED"}
    return client, folds
