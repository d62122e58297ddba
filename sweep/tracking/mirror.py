"""Bringing an MLflow experiment into line with a study folder.

A run is created with its identity as a tag, and is marked complete last. So whatever point an
earlier pass reached, the next one finishes the same runs and makes no second copy.
"""

import getpass
import math
import re
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING
from urllib.parse import unquote

from sweep.record.study import Study
from sweep.settings.tracking import sqlite_path
from sweep.tracking import store
from sweep.tracking.runs import MlflowRun, digest, wanted

if TYPE_CHECKING:
    from mlflow import MlflowClient, entities

_IDENTITY, _CONTENT = "sweep.identity", "sweep.content"
# MLflow's limits on one batch and on one value.
_METRICS, _PARAMS, _VALUE = 800, 50, 5000


@dataclass
class _Stored:
    """What is known of a run in the store."""

    run_id: str
    start_time: int
    status: str
    content: str
    metrics: set[str]
    has_files: bool = True


class Mirror:
    """Mirrors one study into one store. Between passes it remembers what the store holds."""

    def __init__(self, study: Study, uri: str) -> None:
        self._study, self._uri = study, uri
        self._experiment = ""
        self._stored: dict[str, _Stored] = {}
        self._known: dict[str, list[MlflowRun]] = {}

    def update(self, *, trust: bool = False, proceed: Callable[[], bool] = lambda: True) -> None:
        """Make one pass over the study folder.

        With `trust`, the store is assumed to hold what the last pass wrote, and is not read again.
        The pass stops early if `proceed`, which is called before each run, returns False.
        """
        with store.writing(self._study, self._uri) as client:
            experiment = store.experiment(client, self._study)
            runs = list(wanted(self._study, self._known))
            stale = not trust or experiment != self._experiment
            self._experiment = ""  # Until this pass ends, what is remembered is in doubt.
            # Another process may have written the new runs meanwhile.
            if stale or self._newest(client, experiment) not in self._run_ids():
                self._read(client, experiment)
            for identity in self._stored.keys() - {run.identity for run in runs}:
                _retire(client, self._stored.pop(identity))
            for run in runs:
                if not proceed():
                    return
                self._write(client, experiment, run)
        self._experiment = experiment

    def _run_ids(self) -> set[str]:
        return {stored.run_id for stored in self._stored.values()}

    @staticmethod
    def _newest(client: "MlflowClient", experiment: str) -> str | None:
        found = client.search_runs([experiment], f"tags.`{_IDENTITY}` != ''", max_results=1)
        return found[0].info.run_id if found else None

    def _read(self, client: "MlflowClient", experiment: str) -> None:
        self._stored = {}
        for run in _active_runs(client, experiment):
            identity, info = run.data.tags[_IDENTITY], run.info
            stored = _Stored(
                info.run_id,
                info.start_time,
                info.status,
                run.data.tags.get(_CONTENT, ""),
                set(run.data.metrics),
                has_files=not sqlite_path(self._uri)
                or Path(unquote(info.artifact_uri.removeprefix("file://"))).is_dir(),
            )
            if self._stored.setdefault(identity, stored) is not stored:
                _retire(client, stored)

    def _write(self, client: "MlflowClient", experiment: str, run: MlflowRun) -> None:
        tags = {**run.tags, "mlflow.runName": run.name[:250]}
        if run.parent is not None:
            tags["mlflow.parentRunId"] = self._stored[run.parent].run_id
        content = digest(tags, run.metrics)
        status = "FAILED" if run.failed else "FINISHED"
        if run.identity not in self._stored:
            self._stored[run.identity] = _create(client, experiment, run, tags)
            tags = {}
        stored = self._stored[run.identity]
        lost_files = run.stage_artifacts is not None and not stored.has_files
        if (stored.content, stored.status) == (content, status) and not lost_files:
            return
        if run.stage_artifacts is not None:
            with tempfile.TemporaryDirectory() as folder:
                run.stage_artifacts(Path(folder))
                client.log_artifacts(stored.run_id, folder)
        _log(client, stored, run, {**tags, _CONTENT: content})
        # The UI's duration is then the time that training took.
        end_time = stored.start_time + int(1000 * run.metrics.get("seconds", 0))
        client.set_terminated(stored.run_id, status, end_time)
        stored.content, stored.status, stored.has_files = content, status, True
        stored.metrics |= {_key(name) for name in run.metrics}


def _active_runs(client: "MlflowClient", experiment: str) -> Iterator["entities.Run"]:
    """Our runs, oldest first. Runs that a user adds to the experiment are left alone."""
    found: list[entities.MlflowRun] = []
    token = None
    while True:
        page = client.search_runs([experiment], f"tags.`{_IDENTITY}` != ''", page_token=token)
        found += page
        if not (token := page.token):
            return reversed(found)


def _create(
    client: "MlflowClient", experiment: str, run: MlflowRun, tags: dict[str, str]
) -> _Stored:
    first = {key: value[:_VALUE] for key, value in tags.items()}
    first |= {_IDENTITY: run.identity, "mlflow.source.name": "eeg-sweep"}
    with suppress(KeyError, OSError):
        first["mlflow.user"] = getpass.getuser()
    info = client.create_run(experiment, tags=first).info
    return _Stored(info.run_id, info.start_time, info.status, "", set())


def _retire(client: "MlflowClient", stored: _Stored) -> None:
    """Take a run out of the active view. MLflow keeps it among the deleted runs."""
    if stored.status == "RUNNING":
        client.set_terminated(stored.run_id, "KILLED")
    client.delete_run(stored.run_id)


def _log(client: "MlflowClient", stored: _Stored, run: MlflowRun, tags: dict[str, str]) -> None:
    """Log parameters, curves and metrics, and the tags last of all."""
    from mlflow.entities import Metric, Param, RunTag

    curves = run.curves()
    points = [
        # The same time in every pass: MLflow then drops a point that it already has.
        Metric(_key(name), float(value), stored.start_time, int(row["epoch"]))
        for row in curves.to_dict("records")
        for name, value in row.items()
        if name != "epoch" and name not in run.metrics and value is not None and value == value
    ]
    values = {_key(name): value for name, value in run.metrics.items()}
    # MLflow cannot remove a metric, so one that is no longer defined becomes NaN.
    gone = stored.metrics - values.keys() - {point.key for point in points}
    now = int(1000 * time.time())
    points += [Metric(k, v, now, 0) for k, v in (dict.fromkeys(gone, math.nan) | values).items()]
    params = [Param(k, v[:_VALUE]) for k, v in {_key(k): v for k, v in run.params.items()}.items()]
    while len(points) > _METRICS or len(params) > _PARAMS:
        client.log_batch(stored.run_id, points[:_METRICS], params[:_PARAMS], synchronous=True)
        points, params = points[_METRICS:], params[_PARAMS:]
    last = [RunTag(key, value[:_VALUE]) for key, value in tags.items()]
    client.log_batch(stored.run_id, points, params, last, synchronous=True)


def _key(name: object) -> str:
    """A name that MLflow accepts. One that had to change gets a suffix, to stay distinct."""
    text = str(name)
    safe = re.sub(r"[^\w.\- ]", "_", text)[:200]
    return safe if safe == text else f"{safe}_{digest(text)[:4]}"
