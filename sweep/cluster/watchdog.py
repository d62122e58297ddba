"""Ends a private Ray's processes when its driver is killed.

Most of them die with the driver, but Ray's agents first spend a minute trying to report the
death. This file is also the watchdog's program, so it imports nothing of ours.
"""

import subprocess
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress

import psutil


def processes_of(home: str) -> list[psutil.Process]:
    """The processes of the private Ray that this process started with that HOME."""
    found = []
    for process in psutil.Process().children():
        with suppress(psutil.Error):
            if process.environ().get("HOME") == home:
                found += [process, *process.children(recursive=True)]
    return found


def kill(processes: Iterable[psutil.Process]) -> None:
    for process in processes:
        with suppress(psutil.Error):  # it has ended, and its id may be another's by now
            process.kill()


@contextmanager
def watching(processes: Iterable[psutil.Process]) -> Iterator[None]:
    """Kill the processes if this one ends inside the block."""
    command = [sys.executable, "-P", __file__, *(str(process.pid) for process in processes)]
    with subprocess.Popen(command, stdin=subprocess.PIPE, start_new_session=True) as watchdog:
        try:
            yield
        finally:
            watchdog.kill()


if __name__ == "__main__":
    watched = []
    for pid in sys.argv[1:]:
        with suppress(psutil.Error):
            watched.append(psutil.Process(int(pid)))
    sys.stdin.read()  # returns when the driver's end of the pipe closes
    kill(watched)
