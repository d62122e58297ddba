"""The MLflow runs of a study's searches: one per search, with a child per trial."""

import json
import shlex
import textwrap
from collections.abc import Iterator
from functools import partial

from sweep.record import database
from sweep.record.study import Study
from sweep.record.trials import as_run
from sweep.scores import metrics
from sweep.tracking.runs import MlflowRun, Row, digest, labelled, numbers, text


class SearchRuns:
    """Calling it lists the runs. It reads the trials again only if their database has changed."""

    def __init__(self, study: Study) -> None:
        self._study = study
        self._version: object = None
        self._runs: list[MlflowRun] = []

    def __call__(self) -> list[MlflowRun]:
        version = database.version(self._study.path / "optuna.db")
        if version is None or version != self._version:
            self._runs, self._version = list(_searches(self._study)), version
        return self._runs


def _searches(study: Study) -> Iterator[MlflowRun]:
    trials = as_run(study)
    if trials.empty:
        return
    metric = metrics.search_metric(study)
    ended = trials[trials["state"] != "running"]
    for _, rows in ended.groupby(["model", "protocol", "group"], sort=False):
        params = text(rows.iloc[0].to_dict(), ("model", "protocol", "group"))
        values = rows.loc[rows["state"] == "complete", "value"]
        best = values.max() if metrics.sign(metric) > 0 else values.min()
        search = "{model} {protocol} group {group}".format(**params)
        parent = MlflowRun(
            identity=digest("search", params),
            name=labelled("search {group}: {model} {protocol}".format(**params), study),
            tags={
                "kind": "search",
                **params,
                "search": search,
                "objective": f"validation {metric}",
            },
            params=params,
            metrics=numbers({"objective": best, "n_trials": len(rows)}),
        )
        yield parent
        for row in rows.to_dict("records"):
            yield _trial(study, row, parent)


def _trial(study: Study, row: Row, parent: MlflowRun) -> MlflowRun:
    chosen = text(row, [key for key in row if key.startswith("param_")])
    params = {key.removeprefix("param_"): value for key, value in chosen.items()} | parent.params
    curves = row["curves"] if isinstance(row["curves"], str) else "[]"
    values = {name: row[name] for name in ("epochs", "splits", "seconds")}
    # A pruned trial was scored on fewer splits, so the Trials view does not rank it.
    values["final_objective"] = row["value"] if row["state"] == "complete" else None
    return MlflowRun(
        identity=digest("trial", params, row["trial"], row["state"], curves),
        name=f"trial {row['trial']} of {parent.name}",
        tags={
            **parent.tags,
            "kind": "trial",
            "preset": row["recipe"],
            **text(row, ("trial", "state", "error")),
            **({} if row["state"] == "failed" else {"mlflow.note.content": _advice(study, row)}),
        },
        params=params,
        # The Compare page plots the first metric that all chosen runs have, failed ones included.
        metrics={"objective": row["value"], **numbers(values)},
        parent=parent.identity,
        failed=row["state"] == "failed",
        curves=partial(json.loads, curves),
    )


def _advice(study: Study, row: Row) -> str:
    """The run's description, in Markdown."""
    model, folder = shlex.quote(row["model"]), shlex.quote(str(study.path))
    options = [f"--{name} {row[name]}" for name in ("protocol", "group", "trial")]
    command = f"eeg-sweep select {model} {' '.join(options)} --out {folder}"
    return (
        "Compare this trial only with others of its search. A trial of another group may have "
        "seen the subjects that this group's folds test. "
        f"To evaluate this trial's settings:\n\n{textwrap.indent(command, '    ')}"
    )
