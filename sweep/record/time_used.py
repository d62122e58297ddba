"""How much of `--minutes` a study has used, over all of its runs."""

from dataclasses import asdict, dataclass
from pathlib import Path

from sweep.record.storage import read_document, write_document

NAME = "clock.json"


@dataclass
class TimeUsed:
    seconds: float = 0.0
    # The value of `minutes` that ended the search early, or None if it was not ended early.
    stopped_at: float | None = None

    @classmethod
    def read(cls, folder: Path) -> "TimeUsed":
        stored = read_document(folder / NAME) if (folder / NAME).exists() else {}
        return cls(stored.get("seconds", 0.0), stored.get("stopped_at"))

    def write(self, folder: Path) -> None:
        write_document(folder / NAME, asdict(self))

    def stopped(self, minutes: float | None) -> bool:
        """Whether the search has already used all the time that `minutes` allows it."""
        return minutes is not None and minutes <= (self.stopped_at or 0)
