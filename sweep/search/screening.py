"""Decides which trials a search runs, from the scores of the cheap models in its blind group."""

from sweep.design import SearchId
from sweep.design.study import Design
from sweep.record.study import Study


def waits_for(design: Design, search: SearchId) -> list[SearchId]:
    """The searches of the same protocol and group that must end before `search` starts."""
    return []


def presets_to_try(design: Design, study: Study, search: SearchId) -> list[str] | None:
    """Exactly the trials to run, in order, or None for the usual order and budget.

    Call it once the searches of `waits_for` have ended. "drawn" stands for one of Optuna's draws,
    and an empty list skips the search.
    """
    return None
