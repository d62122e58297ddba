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

    A second call with the same `out` continues the study, and repeats no finished work.

    Args:
        data: A folder of recordings, or a cohort from `from_arrays` or `from_epochs`.
        study: A study file, or the name of a built-in study.
        **settings: The keys of a study file, which override those of `study`. docs/settings.md
            lists them. In `models`, a scikit-learn estimator or a network's class may stand
            wherever the name of a model would.

    Returns:
        The study, with its tables of trials, folds and predictions. If some of them failed, there
        is a warning too.

    Raises:
        InputError: If the data or a setting cannot be used.

    Example:
        >>> cohort = sweep.from_epochs(epochs, subjects)
        >>> study = sweep.run_study(cohort, models=["eegnet"], search={"trials": 10}, out="runs/a")
        >>> study.folds()[["model", "fold", "auc"]]
        >>> pipeline = make_pipeline(mne.decoding.CSP(), LinearDiscriminantAnalysis())
        >>> sweep.run_study(cohort, models={"mine": pipeline}, out="runs/b")
    """
    from sweep.commands.model_objects import resolve_objects
    from sweep.commands.pipeline import execute
    from sweep.commands.results import Study
    from sweep.record.study import recover
    from sweep.settings.resolve import requested

    if data is not None:
        settings["data"] = data if isinstance(data, str | Path) else data.path
    recover(requested(study, {k: v for k, v in settings.items() if k != "models"}).folder)
    resolved = resolve_objects(study, settings)
    if execute("run", resolved):
        warnings.warn(f"Part of the study in {resolved.folder} failed.", stacklevel=2)
    return Study(resolved.folder)


@OURS
def load_model(folder: str | Path, *, site: str | None = None) -> "Model":
    """Open a model folder from `eeg-sweep fit`, or a fold's, to predict with it in Python.

    Args:
        folder: The folder that holds model.json. Unless the model is built in, the code in that
            folder or in the libraries that it names is run, so open only folders that you trust.
        site: For a model of several data sets, the one whose preprocessing new trials get. It is
            needed only if their recipes filter or reference differently.

    Returns:
        A model with `predict`, `predict_proba`, `adapt`, `classes_`, `channels` and `sfreq`.

    Raises:
        InputError: If the folder is damaged, or needs a library that is not installed.

    Example:
        >>> model = sweep.load_model("runs/a/models/eegnet")
        >>> model.predict(epochs)
        array(['left', 'right', 'left'], dtype='<U5')
    """
    from sweep.commands.deploy.estimator import Model
    from sweep.record.model import load

    return Model(load(Path(folder).expanduser(), site))
