"""Trained weights that a job starts from, and whom they were trained on."""

import hashlib
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from data.cohort import Cohort
from data.protocols import Rows

# For each training so far: the cohort's `data` and `digest`, and its `subjects`, each with a mark
# of their signal. None stands for training of which nothing is known.
Lineage = list[dict[str, Any] | None]
# What all cohorts from Python are called.
UNNAMED = ("arrays", "epochs")


@dataclass(frozen=True)
class InitialWeights:
    digest: str
    name: str = field(compare=False)
    # In safetensors' format.
    weights: bytes = field(compare=False, repr=False)
    # The description of the model folder that they are from. A bare file has none.
    info: dict[str, Any] = field(compare=False, repr=False)

    @property
    def lineage(self) -> Lineage:
        return list(self.info.get("trained_on", [None]))

    def saw(self, cohort: Cohort, windows: Rows) -> bool | None:
        """Whether they were trained on a subject of these windows. None if that cannot be known.

        A name counts within one data set, as every data set has a subject 1. A mark always does.
        """
        tested = trained_on(cohort, windows)
        for past in filter(None, self.lineage):
            named = past["data"] == tested["data"] and past["data"] not in UNNAMED
            same = named or past["digest"] == tested["digest"]
            marks = set(past["subjects"].values()) & set(tested["subjects"].values())
            if marks or (same and past["subjects"].keys() & tested["subjects"].keys()):
                return True
        return None if None in self.lineage else False


def trained_on(cohort: Cohort, windows: Rows) -> dict[str, Any]:
    """One entry of a lineage. A subject's mark is a digest of their first window."""
    names, firsts = np.unique(cohort.meta.subject, return_index=True)
    present = np.isin(names, cohort.meta.subject[windows])
    marks = {
        str(name): hashlib.sha256(cohort.x[first].tobytes()).hexdigest()[:12]
        for name, first in zip(names[present], firsts[present], strict=True)
    }
    return {"data": cohort.name, "digest": cohort.fingerprint, "subjects": marks}
