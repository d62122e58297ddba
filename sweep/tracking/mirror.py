"""Brings an MLflow experiment into line with a study folder.

A run is created with its identity as a tag, and is marked complete last. So whatever point an
earlier pass reached, the next one finishes the same runs and makes no second copy.
"""

import getpass
import math
import tempfile
import time
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from sweep.record.study import Study
from sweep.settings.tracking import sqlite_path
from sweep.tracking import artifacts, store, stored_runs, views
from sweep.tracking.fold_runs import EvaluationRuns
from sweep.tracking.runs import SOURCES, MlflowRun, digest, file_digest, labelled, safe_key
from sweep.tracking.search_runs import SearchRuns
from sweep.tracking.stored_runs import CONTENT, IDENTITY, StoredRun

if TYPE_CHECKING:
    from mlflow import MlflowClient

# MLflow's limits on one batch and on one value.
_METRICS, _PARAMS, _VALUE = 800, 50, 5000


class Mirror:
    """Mirrors one study into one store. Between passes it remembers what the store holds."""

    def __init__(self, study: Study, uri: str) -> None:
        self._study, self._uri = study, uri
        self._local = sqlite_path(uri) is not None
        self._experiment = ""
        self._stored: dict[str, StoredRun] = {}
        self._searches, self._evaluation = SearchRuns(study), EvaluationRuns(study)

    def update(self, proceed: Callable[[], bool] = lambda: True) -> None:
        """Make one pass over the study folder. It stops early if `proceed()` returns False."""
        runs = [*self._searches(), *self._evaluation(), _overview(self._study)]
        with store.writing(self._study, self._uri) as client:
            experiment = store.experiment(client, self._study)
            stale = experiment != self._experiment
            self._experiment = ""  # Until this pass ends, what is remembered is in doubt.
            # Another process may have written the new runs meanwhile.
            known = {stored.run_id for stored in self._stored.values()}
            if stale or stored_runs.newest_id(client, experiment) not in known:
                self._read(client, experiment)
            _save_views(client, experiment, views.experiment_tags(self._study, runs))
            for identity in self._stored.keys() - {run.identity for run in runs}:
                _retire(client, self._stored.pop(identity))
            for run in runs:
                if not proceed():
                    return
                self._write(client, experiment, run)
        self._experiment = experiment

    def _read(self, client: "MlflowClient", experiment: str) -> None:
        self._stored = {}
        for stored in stored_runs.active(client, experiment):
            if self._stored.setdefault(stored.identity, stored) is not stored:
                _retire(client, stored)
            elif self._local and not stored.folder.is_dir():
                stored.lost_files = True

    def _write(self, client: "MlflowClient", experiment: str, run: MlflowRun) -> None:
        data = self._study.info["data"]
        tags = {**run.tags, "mlflow.runName": run.name[:250], "data": str(data["name"])}
        tags["simulated"] = str(bool(data["simulated"])).lower()
        if run.parent is not None:
            tags["mlflow.parentRunId"] = self._stored[run.parent].run_id
        content = digest(tags, run.metrics)
        status = "FAILED" if run.failed else "FINISHED"
        earlier: set[str] = set()
        if (stored := self._stored.get(run.identity)) is None:
            stored = self._stored[run.identity] = _create(client, experiment, run, tags)
            tags = {}
        elif (stored.content, stored.status) != (content, status):
            earlier = set(client.get_run(stored.run_id).data.metrics)
        elif not (run.stage_artifacts and stored.lost_files):
            return
        if run.stage_artifacts and self._local:
            stored.folder.mkdir(parents=True, exist_ok=True)
            run.stage_artifacts(stored.folder)
        elif run.stage_artifacts:
            with tempfile.TemporaryDirectory() as folder:
                run.stage_artifacts(Path(folder))
                client.log_artifacts(stored.run_id, folder)
        _log(client, stored, run, earlier, {**tags, CONTENT: content})
        # The UI's duration is then the time that training took.
        end_time = stored.start_time + int(1000 * run.metrics.get("seconds", 0))
        client.set_terminated(stored.run_id, status, end_time)
        stored.content, stored.status, stored.lost_files = content, status, False


def _overview(study: Study) -> MlflowRun:
    return MlflowRun(
        identity="study",
        name=labelled(f"report: {study.name}", study),
        tags={"kind": "study", SOURCES: file_digest(artifacts.study_files(study))},
        stage_artifacts=partial(artifacts.stage_study, study),
    )


def _save_views(client: "MlflowClient", experiment: str, tags: dict[str, str]) -> None:
    """Write the views that have changed since we wrote them. A user's edits last until then."""
    stored = client.get_experiment(experiment).tags
    for key, value in tags.items():
        mark = f"mlflow.{CONTENT}.{digest(key)}"  # The UI hides tags that begin with "mlflow."
        if key not in stored or stored.get(mark) != digest(value):
            client.set_experiment_tag(experiment, key, value)
            client.set_experiment_tag(experiment, mark, digest(value))


def _create(
    client: "MlflowClient", experiment: str, run: MlflowRun, tags: dict[str, str]
) -> StoredRun:
    first = {key: value[:_VALUE] for key, value in tags.items()}
    first |= {IDENTITY: run.identity, "mlflow.source.name": "eeg-sweep"}
    with suppress(KeyError, OSError):
        first["mlflow.user"] = getpass.getuser()
    return StoredRun.of(client.create_run(experiment, tags=first))


def _retire(client: "MlflowClient", stored: StoredRun) -> None:
    """Take a run out of the active view. MLflow keeps it among the deleted runs."""
    if stored.status == "RUNNING":
        client.set_terminated(stored.run_id, "KILLED")
    client.delete_run(stored.run_id)


def _log(
    client: "MlflowClient",
    stored: StoredRun,
    run: MlflowRun,
    earlier: set[str],
    tags: dict[str, str],
) -> None:
    """Log parameters, metrics and curves, and the tags last. `earlier` names its old metrics."""
    from mlflow.entities import Metric, Param, RunTag

    metrics = {safe_key(name): value for name, value in (run.scores() | run.metrics).items()}
    curves = [
        # The same time in every pass: MLflow then drops a point that it already has.
        Metric(safe_key(name), float(value), stored.start_time, int(row["epoch"]))
        for row in run.curves()
        for name, value in row.items()
        if name != "epoch" and name not in metrics and value is not None and value == value
    ]
    # MLflow cannot remove a metric, so one that is no longer defined becomes NaN.
    gone = earlier - metrics.keys() - {point.key for point in curves}
    now, values = int(1000 * time.time()), metrics | dict.fromkeys(gone, math.nan)
    points = [Metric(name, value, now, 0) for name, value in values.items()] + curves
    params = [
        Param(k, v[:_VALUE]) for k, v in {safe_key(k): v for k, v in run.params.items()}.items()
    ]
    while len(points) > _METRICS or len(params) > _PARAMS:
        client.log_batch(stored.run_id, points[:_METRICS], params[:_PARAMS], synchronous=True)
        points, params = points[_METRICS:], params[_PARAMS:]
    last = [RunTag(key, value[:_VALUE]) for key, value in tags.items()]
    client.log_batch(stored.run_id, points, params, last, synchronous=True)
