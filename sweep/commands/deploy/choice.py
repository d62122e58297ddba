"""Which model and settings to deploy. Only validation scores have a say."""

import math
from typing import Any

import pandas as pd

from data.errors import InputError
from sweep.design.study import Design
from sweep.display.terminal import say
from sweep.record.best import Best
from sweep.record.study import Study
from sweep.settings.schema import AUTO
from sweep.settings.training import ADAPTING
from sweep.tasks.catalogue import LOWER_IS_BETTER, TASKS


def choose(
    design: Design, study: Study, best: Best | None, protocol: str
) -> tuple[str, dict[str, Any]]:
    """The blend or else the best model, strict if any is, from the group that scored best."""
    if blends := best and design.blended and best.groups(design, AUTO, protocol):
        scores = pd.Series(
            {group: blend.get("score") for group, blend in blends.items()}, dtype=float
        )
        return AUTO, blends[_merit(scores, design.metric).fillna(-math.inf).idxmax()]
    trials = study.trials().query("protocol == @protocol and state == 'complete'")
    merit = _merit(trials["value"], design.metric)
    winners = trials.loc[merit.sort_values(ascending=False).index].drop_duplicates(
        ["model", "group"]
    )
    chosen: dict[str, dict[str, Any]] = {}
    for label in design.candidates:
        by_group = best.groups(design, label, protocol) if best else {}
        ranked = [*winners.query("model == @label")["group"], *by_group]
        chosen[label] = next((by_group[group] for group in ranked if group in by_group), {})
    strict = [
        label
        for label, values in chosen.items()
        if not any(design.candidates[label].params(values)[name] for name in ADAPTING)
        and not design.reads_batch(label)
    ]
    labels = strict or list(chosen)
    if len(labels) > 1:
        labels = _rank(design, study, protocol, {label: chosen[label] for label in labels}, winners)
    return labels[0], chosen[labels[0]]


def _rank(
    design: Design, study: Study, protocol: str, chosen: dict[str, Any], winners: pd.DataFrame
) -> list[str]:
    """By the folds' validation scores or by the searches', whichever cover more of the models."""
    folds = study.folds().reindex(columns=["model", "protocol", "variant", "val_score"])
    variants = folds["model"].map(lambda label: "tuned" if chosen.get(label) else "default")
    folds = folds[(folds["protocol"] == protocol) & (folds["variant"] == variants)]
    sources = [
        (TASKS[design.cohort.task].criterion, folds.groupby("model")["val_score"].mean()),
        (design.metric, winners.groupby("model")["value"].mean()),
    ]
    if any(len(splits) > 1 for splits in design.plans[protocol].searches):
        sources.reverse()  # cross-validation is the better judge
    covered = ((metric, means.reindex(list(chosen)).dropna()) for metric, means in sources)
    metric, scores = max(covered, key=lambda source: len(source[1]))
    if scores.empty:
        raise InputError(f"{study.path} has no validation scores. Name one model with --models.")
    ranked = _merit(scores, metric).sort_values(ascending=False).index
    say(f"Validation {metric}: " + ", ".join(f"{label} {scores[label]:.3f}" for label in ranked))
    return list(ranked)


def _merit(values: pd.Series, metric: str) -> pd.Series:
    return -values if metric in LOWER_IS_BETTER else values
