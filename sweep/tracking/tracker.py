"""Keeping MLflow up to date beside a running study, without ever holding the study up."""

import json
import os
import shlex
import subprocess
import sys
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from types import TracebackType
from typing import IO, TYPE_CHECKING, Self

from sweep.settings.tracking import resolve
from sweep.tracking.address import TrackingError, explain, shown

if TYPE_CHECKING:
    from sweep.record.study import Study

CHANGED, FINISH = b"c", b"f"
# The seconds that the mirror gets, after an interruption, to finish the run that it is writing.
GRACE_SECONDS = 1.5
# The seconds that it may stay silent at exit. The HTTP timeout ends a hanging request sooner.
_SILENCE_SECONDS = 120


def sync(study: "Study", uri: str | None) -> None:
    """Make the store match the study folder, or raise TrackingError. Repeating it is harmless."""
    from sweep.tracking.mirror import Mirror

    uri = resolve(uri)
    try:
        Mirror(study, uri).update()
    except Exception as error:  # A store fails in as many ways as there are back ends.
        raise TrackingError(_behind(study, uri, explain(error, uri))) from None


def _behind(study: "Study", uri: str, cause: str) -> str:
    return (
        f"MLflow at {shown(uri)} is not up to date ({cause}). Every result is in the study folder. "
        f"To send the runs later: eeg-sweep report --out {shlex.quote(str(study.path))}"
    )


class Tracker:
    """A context in which the study folder is mirrored into MLflow as it changes.

    The mirror is a process of its own, so that it can be stopped at any moment, and so that
    MLflow's imports, logging and waits stay out of the driver.
    """

    def __init__(self, study: "Study", uri: str | None, say: Callable[[str], None]) -> None:
        self._study, self._say = study, say
        self._uri = resolve(uri)
        self._failure: str | None = None
        self._complete = self._leaving = False
        self._heard = 0.0

    @property
    def uri(self) -> str:
        """The tracking URI. It may hold credentials: print `location` instead."""
        return self._uri

    @property
    def location(self) -> str:
        return shown(self._uri)

    def __enter__(self) -> Self:
        root = str(Path(__file__).parents[2])
        path = os.pathsep.join(filter(None, [root, os.environ.get("PYTHONPATH")]))
        self._worker = subprocess.Popen(
            # -P: the current folder may hold the user's own `data` or `models`.
            [sys.executable, "-P", "-m", "sweep.tracking.worker", self._study.path.resolve()],
            # The URI is not an argument, because every user of the machine can read those.
            env={**os.environ, "MLFLOW_TRACKING_URI": self._uri, "PYTHONPATH": path},
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            bufsize=0,
            start_new_session=True,  # Ctrl-C reaches the driver, which then stops the worker.
        )
        assert self._worker.stdin is not None
        self._orders: IO[bytes] = self._worker.stdin
        os.set_blocking(self._orders.fileno(), False)
        self._listener = threading.Thread(target=self._listen, daemon=True)
        self._listener.start()
        return self

    def notify(self) -> None:
        """Say that the folder has changed. It never blocks."""
        self._order(CHANGED)

    def __exit__(
        self,
        kind: type[BaseException] | None,
        error: BaseException | None,
        traceback: TracebackType | None,
    ) -> None:
        self._leaving = True
        try:
            if kind is None or issubclass(kind, Exception):
                self._flush()
        finally:
            self._orders.close()
            with suppress(subprocess.TimeoutExpired):
                self._worker.wait(GRACE_SECONDS)
            self._worker.kill()
            self._worker.wait()

    def _flush(self) -> None:
        self._heard = time.monotonic()
        while self._listener.is_alive() and time.monotonic() - self._heard < _SILENCE_SECONDS:
            self._order(FINISH)
            self._listener.join(1)
        if not self._complete:
            self._say(_behind(self._study, self._uri, self._failure or "the mirror stopped"))

    def _order(self, order: bytes) -> None:
        # If the pipe is full, it holds enough orders already. A dead mirror is reported at exit.
        with suppress(OSError, ValueError):
            self._orders.write(order)

    def _listen(self) -> None:
        assert self._worker.stdout is not None
        with self._worker.stdout as lines:
            for line in lines:
                self._heard = time.monotonic()
                with suppress(ValueError):  # A plug-in of MLflow's may print too.
                    self._hear(**json.loads(line))

    def _hear(self, event: str, cause: str | None = None) -> None:
        if event == "working":
            return
        self._complete = event == "complete"
        if cause and not self._failure and not self._leaving:
            self._say(
                f"MLflow at {self.location} cannot be written ({cause}). "
                "Training goes on, and the runs are sent when it is back."
            )
        elif self._failure and not cause:
            self._say(f"MLflow at {self.location} is back and up to date.")
        self._failure = cause
