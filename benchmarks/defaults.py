"""Compares choices for the training loop's defaults, on validation subjects alone.

    python benchmarks/defaults.py --data FOLDER --recipe eegmat

Only the subjects that the first group's search may see take part. Each of them is held out in turn
to judge, while the rest train and choose the epoch. The other half of the cohort is never read.
"""

import argparse
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from multiprocessing import get_context
from pathlib import Path

import numpy as np
import pandas as pd
import torch

from data import store
from data.cohort import UNLABELLED
from data.prepare import prepare
from data.protocols import SplitSettings, plan
from models.registry import lookup
from sweep.training.job import Job
from sweep.training.network import Network
from sweep.training.tasks import TASKS
from sweep.training.trainer import Trainer
from sweep.training.windows import Windows

PLAIN = {"monitor": "loss", "smoothing": 1, "average": 0, "refit": False, "normalize": "channel"}
STEADY = PLAIN | {"monitor": "auc", "smoothing": 3, "average": 2}
REFIT = STEADY | {"refit": True}
CHOICES = {
    "plain": PLAIN,
    "steady": STEADY,
    "refit": REFIT,
    "window": REFIT | {"normalize": "window"},
    "augment": REFIT | {"gain": 0.2, "shift": 0.1, "channel_dropout": 0.1},
}


def judge(path: Path, job: Job) -> dict[str, float]:
    torch.set_num_threads(1)
    cohort, cpu = store.load(path), torch.device("cpu")
    trainer = Trainer(cohort, job, cpu)
    while not trainer.done:
        trainer.step()
    task, held_out, predictor = TASKS[cohort.task], job.split.test, trainer.finish()
    windows = Windows(cohort.x, held_out, cohort.meta.subject, cpu, align=predictor.settings.align)
    outputs = task.output(predictor.infer(windows)).numpy()
    scores = task.score(cohort.meta.y[held_out], outputs, cohort.outputs)
    return {name: scores[name] for name in task.headline} | {"epoch": trainer.best_epoch}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, required=True)
    parser.add_argument("--recipe")
    parser.add_argument("--models", default="eegnet,inceptsadnet")
    parser.add_argument("--choices", default=",".join(CHOICES))
    parser.add_argument("--epochs", type=int, default=30)
    parser.add_argument("--workers", type=int, default=2)
    options = parser.parse_args()
    cohort = prepare(options.data, options.recipe)
    search = plan(cohort.meta, "loso", SplitSettings(), groups=2, seed=0).searches[0]
    pool = np.union1d(search.train, search.val)
    y = np.full_like(cohort.meta.y, UNLABELLED)
    y[pool] = cohort.meta.y[pool]
    splits = plan(replace(cohort.meta, y=y), "loso", SplitSettings(), groups=0, seed=0).folds
    print("Validation subjects:", *(split.name for split in splits))
    with ProcessPoolExecutor(options.workers, get_context("spawn")) as workers:
        for model in options.models.split(","):
            for choice in options.choices.split(","):
                params = {**lookup(model).published, **CHOICES[choice], "epochs": options.epochs}
                jobs = [Job(Network(model), params, split, 0) for split in splits]
                scores = pd.DataFrame(workers.map(judge, [cohort.path] * len(jobs), jobs))
                cells = (f"{n} {v.mean():.3f} ± {v.sem():.3f}" for n, v in scores.items())
                print(f"{model:18}{choice:12}", *cells, sep="   ", flush=True)


if __name__ == "__main__":
    main()
