"""The error that bad input raises."""

import difflib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path


class InputError(ValueError):
    """Something that the user can correct. The message names the file, the cause and the remedy."""


def unknown(kind: str, name: str, known: Iterable[str]) -> InputError:
    """The error for a name that does not exist, with the nearest one that does."""
    names = sorted(known)
    nearest = difflib.get_close_matches(name.lower(), names, n=1, cutoff=0.5)
    hint = f" Did you mean '{nearest[0]}'?" if nearest else ""
    return InputError(f"Unknown {kind} '{name}'.{hint} Choose from: {', '.join(names)}.")


def too_new(source: object, found: float, latest: int) -> InputError:
    """The error for a stored format that a later release wrote."""
    return InputError(
        f"{source} has format {found}, and this release reads up to {latest}. "
        "Upgrade eeg-sweep to open it."
    )


class NeedsRecipe(InputError):
    """A folder holds recordings, but not in a layout that explains itself."""


@contextmanager
def named(path: Path | str) -> Iterator[None]:
    """Turn whatever a library raises on a damaged file into an error that names the file."""
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        cause = " ".join(str(error).split())[:300] or type(error).__name__
        raise InputError(
            f"Cannot read {path}: {cause.rstrip('.')}. If it is truncated or damaged, copy or "
            "download it again."
        ) from error
