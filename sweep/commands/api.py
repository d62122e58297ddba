"""The Python interface."""

import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Any

from sweep.imports import OURS

if TYPE_CHECKING:
    from data.cohort import Cohort
    from sweep.commands.deploy.estimator import Model
    from sweep.commands.results import Study


@OURS
def run_study(
    data: "str | Path | Cohort | None" = None, *, study: str | Path | None = None, **settings: Any
) -> "Study":
    """Do what `eeg-sweep run` does, and return the results.

    `data` is a folder, or what `from_arrays` or `from_epochs` returns. `settings` are the keys of
    a study file, as in `models=["eegnet"], search={"trials": 10}, out="runs/mine"`.
    """
    from sweep.commands.pipeline import execute
    from sweep.commands.results import Study
    from sweep.settings.resolve import resolve

    if data is not None:
        settings["data"] = data if isinstance(data, str | Path) else data.path
    resolved = resolve(study, settings)
    if execute("run", resolved):
        warnings.warn(f"Part of the study in {resolved.folder} failed.", stacklevel=2)
    return Study(resolved.folder)


@OURS
def load_model(folder: str | Path) -> "Model":
    """Open a model folder from `eeg-sweep fit`, or a fold's, to predict with it in Python."""
    from sweep.commands.deploy.estimator import Model
    from sweep.record.model import load

    return Model(load(Path(folder).expanduser()))
