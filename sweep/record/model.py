"""A model folder: weights, and all that it takes to apply them. Folds and `fit` both write one."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import safetensors.torch
import torch
from numpy.typing import ArrayLike

from data.cohort import Cohort
from data.errors import InputError
from sweep.record.storage import read_document, write_bytes, write_document
from sweep.training.job import Job, shape_of
from sweep.training.network import Network
from sweep.training.predictor import Predictor
from sweep.training.tasks import TASKS
from sweep.training.windows import Windows

DESCRIPTION, WEIGHTS, SOURCE = "model.json", "weights.safetensors", "network.py"


def save_model(folder: Path, cohort: Cohort, job: Job, weights: bytes) -> None:
    write_bytes(folder / WEIGHTS, weights)
    if job.network.source is not None:
        write_bytes(folder / SOURCE, job.network.source.encode())
    description = {
        "network": job.network.name,
        "params": job.params,
        "shape": shape_of(cohort),
        "task": cohort.task,
        "outputs": list(cohort.outputs),
        "channels": list(cohort.channels),
        "recipe": cohort.recipe,
        "simulated": cohort.simulated,
    }
    write_document(folder / DESCRIPTION, description)


@dataclass(frozen=True)
class SavedModel:
    info: dict[str, Any]
    predictor: Predictor

    def predict(self, x: ArrayLike, subjects: ArrayLike | None = None) -> pd.DataFrame:
        """Predictions for prepared windows (n, channels, samples) in microvolts.

        An adapted model adapts to each of `subjects`, or else to all the windows as one person's.
        """
        windows, shape = np.asarray(x, dtype=np.float32), self.info["shape"]
        if windows.shape[1:] != (shape["n_chans"], shape["n_times"]) or not len(windows):
            raise InputError(
                f"The model takes windows of shape (n, {shape['n_chans']}, {shape['n_times']}), "
                f"not {windows.shape}."
            )
        selection = Windows(
            windows,
            np.arange(len(windows)),
            np.zeros(len(windows)) if subjects is None else np.asarray(subjects),
            torch.device("cpu"),
            align=self.predictor.settings.align,
        )
        task = TASKS[self.info["task"]]
        outputs = task.output(self.predictor.infer(selection)).numpy()
        return pd.DataFrame(task.output_columns(outputs, self.info["outputs"]))


def load(folder: str | Path) -> SavedModel:
    """Open a model folder. If it is of a user's own network, that runs its network.py."""
    folder = Path(folder)
    if not (folder / DESCRIPTION).is_file():
        raise InputError(
            f"{folder} is not a model folder: it has no {DESCRIPTION}. "
            "`eeg-sweep fit` writes one, and each fold has one in folds/<key>/model."
        )
    info = read_document(folder / DESCRIPTION)
    try:
        source = (folder / SOURCE).read_text("utf-8") if ":" in info["network"] else None
        predictor = Predictor(Network(info["network"], source), info["shape"], info["params"])
        predictor.load_state_dict(safetensors.torch.load((folder / WEIGHTS).read_bytes()))
    except (OSError, KeyError, RuntimeError, safetensors.SafetensorError) as error:
        raise InputError(f"{folder} is damaged ({error}). Copy it again, whole.") from error
    return SavedModel(info, predictor)
