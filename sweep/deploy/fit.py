"""Trains the model to deploy: the best validated settings, on all subjects."""

from pathlib import Path
from typing import Any

import pandas as pd
import torch

from data.errors import InputError
from data.protocols import final_split
from sweep import tracking
from sweep.cohorts import load_cohort
from sweep.deploy.folder import save_model
from sweep.design import Design
from sweep.pipeline import read_best
from sweep.record.formats import digest, write_bytes
from sweep.record.lock import exclusive
from sweep.record.study import Study
from sweep.record.writer import check_continues
from sweep.settings import Settings
from sweep.settings.training import ADAPTING
from sweep.terminal import duration, say
from sweep.training.checkpoint import pack_tensors
from sweep.training.job import Job
from sweep.training.tasks import LOWER_IS_BETTER, TASKS
from sweep.training.trainer import Trainer


def fit(settings: Settings, destination: Path | None) -> Path:
    study, best = Study(settings.folder), read_best(settings, None)
    design = Design.create(settings, load_cohort(settings), tuned=best is not None)
    check_continues(study, design)
    protocol = settings.protocols[0]
    label = _best_model(design, study, protocol)
    by_group = best.groups(design, label, protocol) if best else {}
    chosen = _best_settings(design, study, (label, protocol), by_group)
    split = final_split(design.cohort.meta, protocol, settings.split, settings.seed)
    job = design.final_job(label, protocol, split, {**chosen, "refit": True}, settings.seed)
    say(f"Training {label} with its {'tuned' if chosen else 'default'} settings on all subjects.")
    folder = destination or study.path / "models" / label
    with exclusive(study.path):
        save_model(folder, design.cohort, job, _train(design, job, study))
        say(f"Model: {folder}")
        try:
            say(f"In MLflow: {tracking.log_model(study, settings.tracking_uri, folder)}")
        except tracking.TrackingError as error:
            say(str(error))
    return folder


def _train(design: Design, job: Job, study: Study) -> bytes:
    trainer = Trainer(
        design.cohort, job, torch.device("cuda" if torch.cuda.is_available() else "cpu")
    )
    key = digest(job.network.identity, job.params, job.split.train, job.split.val)
    saved = study.path / "models" / f".{key}.checkpoint"
    every = design.settings.resources.checkpoint_seconds
    for checkpoint in trainer.run(saved.read_bytes() if saved.exists() else None, every):
        write_bytes(saved, checkpoint)
        stage = "refitting" if trainer.chosen else f"epoch {len(trainer.curves)}"
        say(f"  {stage}, after {duration(trainer.seconds)}")
    saved.unlink(missing_ok=True)
    return pack_tensors(trainer.finish().state_dict())


def _best_model(design: Design, study: Study, protocol: str) -> str:
    """The strict model with the best validation score. No test score has a say."""
    labels = list(design.candidates)
    strict = [n for n in labels if not any(design.candidates[n].values.get(a) for a in ADAPTING)]
    labels = strict or labels
    if len(labels) == 1:
        return labels[0]
    folds, trials = (t[t["protocol"] == protocol] for t in (study.folds(), study.trials()))
    if "val_score" in folds:
        metric = TASKS[design.cohort.task].criterion
        scores = folds.groupby("model")["val_score"].mean()
    else:
        metric = design.metric
        scores = _winning_values(trials, metric).groupby("model").mean()
    scores = scores.reindex(labels).dropna().sort_values(ascending=metric in LOWER_IS_BETTER)
    if scores.empty:
        raise InputError(f"{study.path} has no validation scores. Name one model with --models.")
    say(f"Validation {metric}: " + ", ".join(f"{n} {value:.3f}" for n, value in scores.items()))
    return str(scores.index[0])


def _best_settings(
    design: Design, study: Study, search: tuple[str, str], by_group: dict[int, Any]
) -> dict[str, Any]:
    """Of the groups' winners, the one that validated best."""
    values = _winning_values(study.trials(), design.metric).to_dict()
    sign = -1 if design.metric in LOWER_IS_BETTER else 1
    ranked = sorted(by_group, key=lambda group: -sign * values.get((*search, group), 0.0))
    return dict(by_group[ranked[0]]) if ranked else {}


def _winning_values(trials: pd.DataFrame, metric: str) -> pd.Series:
    complete = trials[trials["state"] == "complete"].groupby(["model", "protocol", "group"])
    return complete["value"].agg("min" if metric in LOWER_IS_BETTER else "max")
