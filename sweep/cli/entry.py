"""The entry point. It picks the default command, handles signals and sets the exit status."""

import atexit
import errno
import gc
import os
import signal
import sqlite3
import sys
from collections.abc import Sequence
from types import FrameType
from typing import NoReturn

from data.errors import InputError
from models.errors import ModelError
from sweep.cli.app import app
from sweep.imports import OURS

AGAIN = "Finished work is kept: the same command continues from there."


def main(argv: Sequence[str] | None = None) -> NoReturn:
    arguments = list(sys.argv[1:] if argv is None else argv)
    if not arguments or (arguments[0].startswith("-") and arguments[0] not in ("--help", "-h")):
        arguments.insert(0, "run")
    os.environ["MLFLOW_DISABLE_TELEMETRY"] = "true"
    if argv is None:
        # Garbage collection of the libraries' objects takes a fifth of their import time, and
        # most of the time that Python needs to exit.
        gc.set_threshold(50_000)
        atexit.register(gc.freeze)
    where = " on the cluster's head" if os.environ.get("EEG_SWEEP_SUBMITTED") else ""
    received: list[int] = []

    def interrupt(number: int, frame: FrameType | None) -> None:
        received.append(number)
        raise KeyboardInterrupt

    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, interrupt)
    try:
        with OURS:
            app(arguments, prog_name="eeg-sweep")
    except BaseException as error:
        # Typer and Ray both replace KeyboardInterrupt with exceptions of their own.
        if received and getattr(error, "code", None) != 0:
            _exit(128 + received[0], f"Stopped. {AGAIN}")
        if isinstance(error, InputError | ModelError):
            _exit(2, f"Error{where}: {error}")
        if _disk_is_full(error):
            _exit(1, f"Error{where}: the disk is full. Free some space. {AGAIN}")
        raise
    sys.exit(0)


def _exit(status: int, message: str) -> NoReturn:
    print(message, file=sys.stderr)
    sys.exit(status)


def _disk_is_full(error: BaseException | None) -> bool:
    if error is None:
        return False
    if isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT):
        return True
    if getattr(error, "sqlite_errorcode", None) == sqlite3.SQLITE_FULL:
        return True
    return _disk_is_full(error.__cause__ or error.__context__)
