"""Tune and compare EEG networks. The names in `__all__` are public, and nothing else here is."""

import importlib
from typing import TYPE_CHECKING, Any

from sweep import imports

if TYPE_CHECKING:
    from data.errors import InputError
    from data.prepare import from_arrays, from_epochs
    from sweep.commands.api import load_model, run_study
    from sweep.commands.results import Study

__all__ = ["InputError", "Study", "from_arrays", "from_epochs", "load_model", "run_study"]

_HOMES = {
    "InputError": "data.errors",
    "Study": "sweep.commands.results",
    "from_arrays": "data.prepare",
    "from_epochs": "data.prepare",
    "load_model": "sweep.commands.api",
    "run_study": "sweep.commands.api",
}

imports.step_aside()


def __getattr__(name: str) -> Any:
    """Import a name when it is first used, so that the command line starts quickly."""
    if name not in _HOMES:
        raise AttributeError(f"module 'sweep' has no attribute '{name}'")
    with imports.OURS:
        return getattr(importlib.import_module(_HOMES[name]), name)
