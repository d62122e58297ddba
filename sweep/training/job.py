"""One network to train on one split: a trial, a fold, or the model to deploy."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from data.cohort import Cohort
from data.protocols import Split
from sweep.settings.training import Training
from sweep.training.network import Network


@dataclass(frozen=True)
class Job:
    network: Network
    # Every setting of the network and of training, resolved.
    params: dict[str, Any]
    split: Split
    seed: int


def training_values(params: Mapping[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in params.items() if name in Training.model_fields}


def shape_of(cohort: Cohort) -> dict[str, Any]:
    return {
        "n_chans": len(cohort.channels),
        "n_times": cohort.n_times,
        "n_outputs": len(cohort.outputs),
        "sfreq": cohort.sfreq,
    }
