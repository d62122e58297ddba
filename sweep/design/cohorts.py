"""Load the cohort that a study's settings describe."""

import sys
import time
from collections.abc import Callable
from pathlib import Path

from data import store
from data.cohort import Cohort
from data.errors import InputError
from data.simulate import simulate
from sweep.settings import Settings
from sweep.settings.resolve import RAW

QUIET_SECONDS = 10


def origin(settings: Settings) -> str:
    """Return the first line that a run prints, which names its data."""
    if settings.data is not None:
        return f"Data: {settings.data}"
    if settings.recipe is not None:
        return f"Data: the files of the recipe {settings.recipe}"
    return "Data: the simulated cohort (for recordings, give --data or fill data/raw/)"


def load_cohort(settings: Settings) -> Cohort:
    if settings.data is None and settings.recipe is None:
        if settings.prepare or settings.sfreq:
            raise InputError("--sfreq and prepare.* apply to recordings. Name them with --data.")
        return store.save(simulate(settings.simulate))
    from data.prepare import prepare

    folder = settings.data or _default_folder(str(settings.recipe))
    return prepare(
        folder,
        settings.recipe,
        sfreq=settings.sfreq,
        overrides=settings.prepare,
        progress=_file_counter(),
    )


def _file_counter() -> Callable[[int, int], None]:
    """Report a slow preparation on stderr, since `inspect --json` needs stdout for itself."""
    printed = time.monotonic()

    def count(done: int, total: int) -> None:
        nonlocal printed
        if time.monotonic() - printed > QUIET_SECONDS:
            printed = time.monotonic()
            print(f"  {done}/{total} files prepared", file=sys.stderr)

    return count


def _default_folder(recipe: str) -> Path:
    """Return the folder that `fetch` filled for this recipe, or else data/raw."""
    from data.fetch import downloaded
    from data.prepare import holds_recordings

    try:
        return downloaded(recipe)
    except InputError:
        if RAW.is_dir() and holds_recordings(RAW):
            return RAW
        raise
