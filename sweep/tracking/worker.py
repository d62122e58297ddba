"""The process that mirrors a study while it trains: `python -m sweep.tracking.worker FOLDER`.

It reads one byte per order on standard input, and writes one line of JSON per event. When standard
input closes, because the driver was interrupted or killed, it finishes the current run and exits.
"""

import gc
import json
import os
import sys
import threading
import time
from pathlib import Path

from sweep.record import database
from sweep.record.study import Study
from sweep.tracking.address import explain
from sweep.tracking.mirror import Mirror
from sweep.tracking.tracker import FINISH, GRACE_SECONDS

_MIN_PAUSE, _MAX_PAUSE, _RETRY = 2.0, 30.0, 5.0


class _Orders:
    """What the driver has asked for so far."""

    def __init__(self) -> None:
        self.changed, self.finish, self.stop = (threading.Event() for _ in range(3))
        threading.Thread(target=self._listen, daemon=True).start()

    def _listen(self) -> None:
        while received := os.read(sys.stdin.fileno(), 65536):
            if FINISH in received:
                self.finish.set()
            self.changed.set()
        for event in (self.stop, self.finish, self.changed):
            event.set()
        time.sleep(GRACE_SECONDS)
        database.remove_copies()
        os._exit(1)


class _MirrorProcess:
    def __init__(self, folder: Path, uri: str) -> None:
        self._uri = uri
        self._mirror = Mirror(Study(folder), uri)
        self._orders = _Orders()
        self._told = 0.0

    def serve(self) -> None:
        orders = self._orders
        while not orders.stop.is_set():
            last = orders.finish.is_set()
            orders.changed.clear()
            started = time.monotonic()
            worked = self._pass(last=last)
            took = time.monotonic() - started
            # A server that has just kept us waiting gets no second chance to delay the exit.
            if last or (not worked and orders.finish.is_set() and took > _RETRY):
                return
            # Resting three times as long as a pass took leaves the cores to training.
            orders.finish.wait(min(max(_MIN_PAUSE, 3 * took), _MAX_PAUSE) if worked else _RETRY)
            if worked and not orders.finish.is_set():
                orders.changed.wait()

    def _pass(self, *, last: bool) -> bool:
        try:
            self._mirror.update(self._proceed)
        except Exception as error:  # A store fails in as many ways as there are back ends.
            self._tell(event="failed", cause=explain(error, self._uri))
            return False
        self._tell(event="complete" if last else "current")
        return True

    def _proceed(self) -> bool:
        if time.monotonic() - self._told > 1:
            self._tell(event="working")
        return not self._orders.stop.is_set()

    def _tell(self, **event: str) -> None:
        self._told = time.monotonic()
        try:
            os.write(sys.stdout.fileno(), f"{json.dumps(event)}\n".encode())
        except BrokenPipeError:
            self._orders.stop.set()


if __name__ == "__main__":
    gc.set_threshold(50_000)  # Collecting cycles would take a third of MLflow's start.
    _MirrorProcess(Path(sys.argv[1]), os.environ["MLFLOW_TRACKING_URI"]).serve()
    database.remove_copies()
    os._exit(0)  # Nothing is buffered, and unloading MLflow takes a second.
