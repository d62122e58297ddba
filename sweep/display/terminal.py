"""What a study prints: lines, and progress that stays readable when it is piped."""

import time
from types import TracebackType
from typing import Self

from rich.console import Console
from rich.progress import BarColumn, TextColumn
from rich.progress import Progress as Bar

# Users' names and paths are text, never markup.
console = Console(markup=False, emoji=False, highlight=False)

# The least number of seconds between two lines of progress that is piped, and the most.
PIPED_INTERVAL = (5.0, 60.0)


def say(line: str) -> None:
    console.print(line, soft_wrap=True)


def duration(seconds: float) -> str:
    if seconds < 90:
        return f"{seconds:.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 5400 else f"{seconds / 3600:.1f} h"


class Progress:
    """Counts the jobs of a stage. `work` is the expected cost of those still to run."""

    def __init__(self, unit: str, *, done: int, total: int, work: float) -> None:
        self._unit, self._done, self._total = unit, done, total
        self._work, self._worked, self._left = work, 0.0, ""
        self._began = self._printed = time.monotonic()
        columns = TextColumn("{task.description}", markup=False), BarColumn()
        self._bar = Bar(*columns, console=console, transient=True, disable=not console.is_terminal)
        self._task = self._bar.add_task(self._line(), total=total, completed=done)

    def __enter__(self) -> Self:
        if console.is_terminal:
            self._bar.start()
        return self

    def __exit__(
        self, kind: type | None, error: BaseException | None, trace: TracebackType | None
    ) -> None:
        if console.is_terminal:
            self._bar.stop()
        took = duration(time.monotonic() - self._began)
        say(f"  {self._done}/{self._total} {self._unit} after {took}")

    def advance(self, work: float = 1.0) -> None:
        self._done += 1
        self._worked += work
        elapsed = time.monotonic() - self._began
        left = elapsed * max(0.0, self._work - self._worked) / self._worked
        self._left = f", about {duration(left)} left"
        self._bar.update(self._task, completed=self._done, description=self._line())
        self._print_after(PIPED_INTERVAL[0])

    def tick(self) -> None:
        """Call while waiting, so that a log shows signs of life."""
        self._print_after(PIPED_INTERVAL[1])

    def _print_after(self, seconds: float) -> None:
        due = time.monotonic() - self._printed >= seconds and self._done < self._total
        if due and not console.is_terminal:
            self._printed = time.monotonic()
            say(self._line())

    def _line(self) -> str:
        return f"  {self._done}/{self._total} {self._unit}{self._left}"
