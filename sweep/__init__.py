"""Tune and compare EEG networks. The names in `__all__` are public, and nothing else here is."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from data.errors import InputError
    from data.prepare import from_arrays, from_epochs
    from sweep.commands.api import run_study
    from sweep.record.study import Study

__all__ = ["InputError", "Study", "from_arrays", "from_epochs", "run_study"]

_HOMES = {
    "InputError": "data.errors",
    "Study": "sweep.record.study",
    "from_arrays": "data.prepare",
    "from_epochs": "data.prepare",
    "run_study": "sweep.commands.api",
}


def __getattr__(name: str) -> Any:
    """Import a name when it is first used, so that the command line starts quickly."""
    if name not in _HOMES:
        raise AttributeError(f"module 'sweep' has no attribute '{name}'")
    return getattr(importlib.import_module(_HOMES[name]), name)
