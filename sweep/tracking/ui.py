"""Serving the MLflow UI to this machine alone."""

import os
import socket
import subprocess
import sys
import tempfile
import time
import webbrowser
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING

from data.errors import InputError
from sweep.settings.tracking import resolve, sqlite_path
from sweep.tracking.address import TrackingError, explain, shown

if TYPE_CHECKING:
    from sweep.record.study import Study

_HOST = "127.0.0.1"
_EXCHANGE_SECONDS = 1


def open_ui(
    uri: str | None,
    port: int = 5000,
    say: Callable[[str], None] = print,
    study: "Study | None" = None,
) -> None:
    """Serve the store on loopback until interrupted, and link to `study`, or else to the latest.

    A tracking server has a UI already, and is only named.
    """
    uri = resolve(uri)
    if uri.startswith(("http:", "https:", "databricks")):
        say(f"The MLflow UI is at {shown(uri)}")
        return
    with serving(uri, port) as server:
        address = f"http://{_HOST}:{port}{_first_page(uri, study)}"
        say(f"The MLflow UI is at {address}\nCtrl-C stops it.")
        if sys.stdout.isatty() and (sys.platform != "linux" or os.environ.get("DISPLAY")):
            webbrowser.open(address)
        with suppress(KeyboardInterrupt):
            while server.poll() is None:
                time.sleep(_EXCHANGE_SECONDS)
                _exchange(uri, say)
            raise TrackingError(f"The MLflow server stopped with status {server.returncode}.")
    _exchange(uri, say)


def _exchange(uri: str, say: Callable[[str], None]) -> None:
    """Keep the copy that is served in step with a store on a network file system."""
    from sweep.tracking import store

    try:
        if not store.exchange(uri):
            say("A study wrote to the store during your last edit in the UI. Make that edit again.")
    except OSError as error:
        say(f"Cannot update {shown(uri)}: {explain(error, uri)}")


def _first_page(uri: str, study: "Study | None") -> str:
    """Link to the trials if a search was the last work, and otherwise to the models."""
    from sweep.tracking import store, views

    client = store.connect(uri)
    if study is None:
        experiment = store.latest_experiment(client)
    else:
        with store.writing(study, uri) as writer:
            experiment = store.experiment(writer, study)
    if experiment is None:
        return ""

    def newest(kind: str) -> int:
        found = client.search_runs([experiment], f"tags.kind = '{kind}'", max_results=1)
        return int(found[0].info.start_time) if found else 0

    return views.link(experiment, "trials" if newest("trial") > newest("fold") else "models")


@contextmanager
def serving(uri: str, port: int) -> Iterator["subprocess.Popen[bytes]"]:
    """Run `mlflow server` on a database. It is ready when the block starts, and killed after it."""
    from sweep.tracking import store

    _require_free(port)
    try:
        served = store.connect(uri).tracking_uri  # On NFS, that is a local copy.
    except Exception as error:  # A store fails in as many ways as there are back ends.
        raise TrackingError(f"Cannot open {shown(uri)}: {explain(error, uri)}") from None
    with tempfile.TemporaryDirectory() as scratch, tempfile.TemporaryFile() as log:
        beside = path.parent if (path := sqlite_path(uri)) else Path.cwd()
        server = subprocess.Popen(
            [
                *(sys.executable, "-P", "-m", "mlflow", "server", "--workers=1"),
                *(f"--host={_HOST}", f"--port={port}"),
                f"--artifacts-destination={beside / 'mlartifacts'}",
                f"--allowed-hosts={_HOST}:*,localhost:*",  # Any port: it may come through ssh.
            ],
            env={
                **os.environ,
                "MLFLOW_BACKEND_STORE_URI": served,
                # Both are for language models, and the job runners take a process each.
                "MLFLOW_ENABLE_AI_GATEWAY": "false",
                "MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false",
            },
            cwd=scratch,
            stdin=subprocess.DEVNULL,
            stdout=log,
            stderr=log,
        )
        try:
            while not _answers(port):
                if server.poll() is not None:
                    log.seek(0)
                    last = RuntimeError(log.read().decode(errors="replace")[-200:])
                    raise TrackingError(f"The MLflow server did not start: {explain(last, uri)}")
                time.sleep(0.2)
            yield server
        finally:
            _stop(server)


def _stop(server: "subprocess.Popen[bytes]") -> None:
    """Kill the server and its worker. They hold no state, and a polite end takes many seconds."""
    import psutil

    if server.poll() is None:
        for process in psutil.Process(server.pid).children(recursive=True):
            with suppress(psutil.NoSuchProcess):
                process.kill()
    server.kill()
    server.wait()


def _require_free(port: int) -> None:
    try:
        socket.create_server((_HOST, port)).close()
    except (OSError, OverflowError) as error:
        raise InputError(f"Cannot serve on port {port} ({error}). Pass another --port.") from None


def _answers(port: int) -> bool:
    with socket.socket() as probe:
        return probe.connect_ex((_HOST, port)) == 0
