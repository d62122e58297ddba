"""Trained weights that a job starts from, and whom they were trained on."""

import hashlib
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from data.cohort import Cohort
from data.protocols import Rows

# One entry per training that the weights have had. It holds the cohort's name (`data`), its
# `digest`, and its `subjects`, each with a digest of their signal. None is an unknown training.
Lineage = list[dict[str, Any] | None]
# Every cohort that is made in Python has one of these names, so they identify no data set.
UNNAMED = ("arrays", "epochs")


@dataclass(frozen=True)
class InitialWeights:
    digest: str
    name: str = field(compare=False)
    # In safetensors' format.
    weights: bytes = field(compare=False, repr=False)
    # The model.json of the folder that they come from. It is empty for a lone .safetensors file.
    info: dict[str, Any] = field(compare=False, repr=False)

    @property
    def lineage(self) -> Lineage:
        return list(self.info.get("trained_on", [None]))

    def saw(self, cohort: Cohort, windows: Rows) -> bool | None:
        """Whether they were trained on a subject of these windows. None if that cannot be known.

        Subjects match by name only within one data set, since every data set has a subject 1.
        They match by the digest of their signal in any data set.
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
    """Make one entry of a lineage. It identifies a subject by a digest of their first window."""
    names, firsts = np.unique(cohort.meta.subject, return_index=True)
    present = np.isin(names, cohort.meta.subject[windows])
    marks = {
        str(name): hashlib.sha256(cohort.x[first].tobytes()).hexdigest()[:12]
        for name, first in zip(names[present], firsts[present], strict=True)
    }
    return {"data": cohort.name, "digest": cohort.fingerprint, "subjects": marks}
