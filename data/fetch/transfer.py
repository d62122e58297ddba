"""Download files through Pooch, with a progress bar and readable error messages."""

import logging
from collections.abc import Callable
from pathlib import Path
from typing import Any, Self

import pooch
import requests
from rich import progress
from rich.console import Console

from data.errors import InputError

RETRIES = 3
TIMEOUT = 60  # seconds to wait for a server that sends nothing
CHUNK = 2**18


class Downloader:
    """Fetches one registry's files. It prints one line per file, and a bar on a terminal."""

    def __init__(self, files: pooch.Pooch, console: Console) -> None:
        files.retry_if_failed = RETRIES
        self._files, self._console = files, console
        self._bar = progress.Progress(
            progress.TextColumn("{task.description}", markup=False),
            progress.BarColumn(),
            progress.DownloadColumn(),
            progress.TransferSpeedColumn(),
            progress.TimeRemainingColumn(),
            console=console,
            transient=True,
            disable=not console.is_terminal,
        )
        self._task = self._bar.add_task("", total=None)

    def __enter__(self) -> Self:
        self._level = pooch.get_logger().level
        pooch.get_logger().setLevel(logging.WARNING)
        self._bar.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._bar.stop()
        pooch.get_logger().setLevel(self._level)

    def get(self, name: str, prefix: str = "", check: Callable[[Path], Any] | None = None) -> None:
        """Fetch a file unless an intact copy exists. Retry if `check` raises a ValueError."""
        attempts = 0

        def download(url: str, target: str, _: pooch.Pooch) -> None:
            nonlocal attempts
            if attempts:
                self._console.print(f"{prefix}{name}: retry {attempts} of {RETRIES}")
            attempts += 1
            self._stream(url, Path(target), prefix + name)
            if check:
                check(Path(target))

        try:
            self._files.fetch(name, downloader=download)
        except (requests.RequestException, ValueError) as error:
            raise InputError(
                f"Could not fetch {self._files.get_url(name)} in {attempts} attempts: "
                f"{_cause(error)}. Finished files are kept, so run the same command to continue, "
                "or set EEG_SWEEP_MIRROR to another server."
            ) from None
        self._console.print(f"{prefix}{name}: {'downloaded' if attempts else 'kept'}")

    def _stream(self, url: str, target: Path, label: str) -> None:
        with requests.get(url, stream=True, timeout=TIMEOUT) as reply, target.open("wb") as file:
            reply.raise_for_status()
            size = int(reply.headers.get("content-length", 0)) or None
            self._bar.reset(self._task, total=size, description=label)
            for chunk in reply.iter_content(CHUNK):
                file.write(chunk)
                self._bar.advance(self._task, len(chunk))


def _cause(error: Exception) -> str:
    if isinstance(error, requests.HTTPError) and error.response is not None:
        return f"the server answered {error.response.status_code} {error.response.reason}"
    if isinstance(error, requests.exceptions.ChunkedEncodingError):
        return "the reply was cut short"
    if isinstance(error, requests.ConnectionError | requests.Timeout):
        return "the server could not be reached, or stopped answering"
    if isinstance(error, requests.RequestException | InputError):
        return str(error)
    return "what arrived does not match the published checksum"
