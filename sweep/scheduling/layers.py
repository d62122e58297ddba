"""Remembers whether the fast or the stock layers were faster on a GPU, for all later jobs."""

from contextlib import suppress
from pathlib import Path

from data.errors import InputError
from sweep.record.storage import digest, read_document, write_document
from sweep.training.job import Job

NAME = "layers.json"
# A trial and its folds differ in these settings, which do not change a training step.
_LENGTH = ("epochs", "min_steps", "refit")


class ChosenLayers:
    """The first timing of a network and its settings holds for the whole study."""

    def __init__(self, folder: Path) -> None:
        self._file = folder / NAME
        self._paths: dict[str, str] = {}
        with suppress(FileNotFoundError, InputError):  # the layers are then timed again
            self._paths = read_document(self._file)["paths"]

    def of(self, job: Job | None) -> str | None:
        return self._paths.get(_key(job)) if job and self._paths else None

    def record(self, job: Job, path: str) -> str:
        """Record the job's choice unless another job was first. Return the one that holds."""
        if (key := _key(job)) not in self._paths:
            self._paths[key] = path
            write_document(self._file, {"paths": self._paths})
        return self._paths[key]


def _key(job: Job) -> str:
    return digest(job.network.identity, {k: v for k, v in job.params.items() if k not in _LENGTH})
