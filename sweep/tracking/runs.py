"""The runs that a study folder calls for, as plain data. Nothing here knows MLflow."""

import hashlib
import json
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from sweep.record.study import Study
from sweep.scores import leakage, metrics, reliance
from sweep.scores.controls import ARTEFACTS, Controls
from sweep.scores.entries import Entry
from sweep.scores.score_table import ScoreTable
from sweep.tasks.catalogue import LOWER_IS_BETTER
from sweep.tracking import artifacts

Row = Mapping[Any, Any]

_FOLD_TAGS = ("model", "network", "protocol", "variant", "adaptation", "fold", "seed", "subject")
_FOLD_NOTES = (
    "group",
    "optimistic",
    "caveats",
    "state",
    "error",
    "undefined",
    "host",
    "device",
    "key",
)
_FOLD_COUNTS = ("n_train", "n_val", "n_test", "epochs", "best_epoch", "seconds", "n_parameters")


@dataclass(frozen=True)
class MlflowRun:
    """One run. `identity` covers whatever MLflow cannot change; the rest is updated in place."""

    identity: str
    name: str
    tags: dict[str, str]
    params: dict[str, str] = field(default_factory=dict)
    metrics: dict[str, float] = field(default_factory=dict)
    parent: str | None = None
    failed: bool = False
    # Read only when the run is written.
    curves: Callable[[], pd.DataFrame] = pd.DataFrame
    stage_artifacts: Callable[[Path], None] | None = None


def digest(*parts: object) -> str:
    return hashlib.sha256(json.dumps(parts, default=str, sort_keys=True).encode()).hexdigest()[:20]


def wanted(study: Study, known: dict[str, list[MlflowRun]]) -> Iterator[MlflowRun]:
    """Every run, each parent before its children. `known` keeps models' runs between calls."""
    data = study.info["data"]
    common = {"data": str(data["name"]), "simulated": str(bool(data["simulated"])).lower()}
    for run in (*_searches(study), *_evaluations(study, known), _overview(study)):
        run.tags.update(common)
        yield run


def _overview(study: Study) -> MlflowRun:
    files = artifacts.study_files(study)
    return MlflowRun(
        identity="study",
        name=f"report: {study.name}" + _notes(study),
        tags={
            "kind": "study",
            "files": digest([(f.name, f.stat().st_size, f.stat().st_mtime_ns) for f in files]),
        },
        stage_artifacts=partial(artifacts.stage_study, study),
    )


def _evaluations(study: Study, known: dict[str, list[MlflowRun]]) -> Iterator[MlflowRun]:
    planned, earlier, folds = metrics.planned_counts(study), dict(known), study.folds()
    known.clear()
    for name, rows in folds.groupby(metrics.ENTRY, sort=False):
        examined = [study.reliance(key).exists() for key in rows["key"]]
        content = digest(planned[name], rows.dropna(axis=1, how="all").to_dict("list"), examined)
        known[content] = earlier.get(content) or _family(Entry(study, "", rows, planned[name]))
        yield from known[content]
    for protocol in folds["protocol"].unique():
        known[protocol] = earlier.get(protocol) or list(_controls(study, protocol))
        yield from known[protocol]


def _controls(study: Study, protocol: str) -> Iterator[MlflowRun]:
    for name, score_table in Controls(study, protocol).score_tables.items():
        params = {"control": name, "protocol": protocol}
        yield MlflowRun(
            identity=digest("control", params),
            name=f"control {name}: {protocol}" + _notes(study),
            tags={"kind": "control", **params, "reads": ARTEFACTS[name].reads},
            params=params,
            metrics=_numbers(_headline(score_table)),
        )


def _family(entry: Entry) -> list[MlflowRun]:
    parent, several_seeds = _evaluation(entry), entry.folds["seed"].nunique() > 1
    if _kind(entry) != "model":  # Its folds are many, and only their mean is of interest.
        return [parent]
    return [parent] + [
        _fold(entry.study, row, entry.metrics, parent.identity, several_seeds)
        for row in entry.folds.to_dict("records")
    ]


def _kind(entry: Entry) -> str:
    """Return the tag by which the Models view leaves out the entries that belong in no ranking."""
    if entry["adaptation"] == "calibrated":
        return "calibrated"
    return "learning-curve" if entry.train_subjects else "model"


def _evaluation(entry: Entry) -> MlflowRun:
    first = entry.folds.iloc[0].to_dict() | {"optimistic": entry.optimistic}
    done, failed = len(entry.done), len(entry.folds) - len(entry.done)
    params = _text(first, ("model", "network", "protocol", "variant", "adaptation"))
    return MlflowRun(
        identity=digest("model", params),
        name=_title(first) + _notes(entry.study, first),
        tags={
            "kind": _kind(entry),
            **params,
            **_text(first, ("optimistic", "calibration")),
            "folds": f"{done} of {entry.planned}",
            "mean_over": "pooled windows" if entry.pooled else "subjects",
        },
        params=params,
        metrics=_numbers(
            {
                **_headline(entry),
                **(_reliance(entry) if len(entry.folds) == entry.planned else {}),
                **entry.folds.reindex(columns=["seconds", "n_parameters"]).astype(float).mean(),
                "n_folds": done,
                "n_failed": failed,
            }
        ),
        failed=failed > 0,
    )


def _headline(score_table: ScoreTable) -> dict[str, float]:
    scores = {metric: score_table.score(metric) for metric in score_table.metrics}
    scores |= {f"{metric}_std": score_table.spread(metric) for metric in score_table.metrics}
    for metric in score_table.task.headline:
        _, scores[f"{metric}_ci_low"], scores[f"{metric}_ci_high"] = score_table.interval(metric)
    return scores


def _reliance(entry: Entry) -> dict[str, float]:
    values: dict[str, float] = {}
    for loss in reliance.losses(entry):
        name = f"reliance.{loss.kind}.{loss.part}".replace(" ", "_")
        values |= {name: loss.interval.mean, f"{name}_std": loss.sd}
    return values


def _fold(
    study: Study, row: Row, metrics: list[str], parent: str, several_seeds: bool
) -> MlflowRun:
    done = row["state"] == "done"
    row = {**row, "optimistic": leakage.is_optimistic(study.info["data"], row)}
    identity = _text(row, _FOLD_TAGS)
    params = _flat(json.loads(row["params"])) if isinstance(row["params"], str) else {}
    # The UI cuts long names short, so a name starts with what tells it from its neighbours.
    seed = f" seed {row['seed']}" if several_seeds else ""
    return MlflowRun(
        identity=digest("fold", identity, params, row["key"], row["state"]),
        name=f"fold {row['fold']}{seed}: {_title(row)}" + _notes(study, row),
        tags={"kind": "fold", **identity, **_text(row, _FOLD_NOTES)},
        params={**params, **identity},
        metrics=_numbers({name: row.get(name) for name in (*metrics, *_FOLD_COUNTS)}),
        parent=parent,
        failed=not done,
        curves=partial(study.curves, row["key"]) if done else pd.DataFrame,
        stage_artifacts=partial(artifacts.stage_fold, study, row["key"]) if done else None,
    )


def _searches(study: Study) -> Iterator[MlflowRun]:
    trials = study.trials()
    if trials.empty:
        return
    metric = metrics.search_metric(study)
    ended = trials[trials["state"] != "running"]
    for _, rows in ended.groupby(["model", "protocol", "group"], sort=False):
        first = rows.iloc[0].to_dict()
        params = _text(first, ("model", "protocol", "group"))
        values = rows.loc[rows["state"] == "complete", "value"]
        name = f"search {first['group']}: {first['model']} {first['protocol']}"
        parent = MlflowRun(
            identity=digest("search", params),
            name=name + _notes(study),
            tags={"kind": "search", **params, "objective": f"validation {metric}"},
            params=params,
            metrics=_numbers(
                {
                    "objective": values.min() if metric in LOWER_IS_BETTER else values.max(),
                    "n_trials": len(rows),
                }
            ),
        )
        yield parent
        for row in rows.to_dict("records"):
            yield _trial(row, parent)


def _trial(row: Row, parent: MlflowRun) -> MlflowRun:
    drawn = _text(row, tuple(key for key in row if key.startswith("param_")))
    params = {key.removeprefix("param_"): value for key, value in drawn.items()} | parent.params
    curves = row["curves"] if isinstance(row["curves"], str) else "[]"
    return MlflowRun(
        identity=digest("trial", params, row["trial"], row["state"], curves),
        name=f"trial {row['trial']} of {parent.name}",
        tags={**parent.tags, "kind": "trial", **_text(row, ("trial", "state", "error", "recipe"))},
        params=params,
        metrics=_numbers(
            {"objective": row["value"], "epochs": row["epochs"], "seconds": row["seconds"]}
        ),
        parent=parent.identity,
        failed=row["state"] == "failed",
        curves=lambda: pd.DataFrame(json.loads(curves)),
    )


def _title(row: Row) -> str:
    return f"{row['model']} {row['protocol']} {row['variant']}"


def _notes(study: Study, row: Row | None = None) -> str:
    """What must be said wherever a score appears."""
    notes = ["simulated"] if study.info["data"]["simulated"] else []
    notes += leakage.words(study.info["data"], row) if row else []
    return f" ({', '.join(notes)})" if notes else ""


def _text(row: Row, keys: tuple[str, ...]) -> dict[str, str]:
    return {key: _word(row[key]) for key in keys if not pd.isna(row.get(key)) and row[key] != ""}


def _word(value: object) -> str:
    """A value as text that does not depend on whether its column has gaps."""
    if isinstance(value, float) and value.is_integer():
        return str(int(value))
    return str(value).lower() if isinstance(value, bool) else str(value)


def _flat(settings: Row, prefix: str = "") -> dict[str, str]:
    flat: dict[str, str] = {}
    for key, value in settings.items():
        if isinstance(value, dict):
            flat |= _flat(value, f"{prefix}{key}.")
        else:
            flat[f"{prefix}{key}"] = _word(value)
    return flat


def _numbers(values: Row) -> dict[str, float]:
    """An undefined metric is left out."""
    return {key: float(value) for key, value in values.items() if not pd.isna(value)}
