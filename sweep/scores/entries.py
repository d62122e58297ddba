"""Groups a study's folds into entries. An entry is one line of a ranking."""

from collections.abc import Iterator
from functools import cached_property
from itertools import compress
from typing import Any

import numpy as np
import pandas as pd

from sweep.record.study import Study
from sweep.scores import leakage, metrics
from sweep.scores.score_table import ScoreTable, is_pooled
from sweep.tasks.catalogue import TASKS


class Entry(ScoreTable):
    """One model of one study under one protocol, with tuned or default settings."""

    def __init__(self, study: Study, origin: str, folds: pd.DataFrame, planned: int) -> None:
        # `origin` is the study's name if the report has several, else empty.
        self.study, self.origin, self.folds, self.planned = study, origin, folds, planned
        self.done, self._first = folds[folds["state"] == "done"], folds.iloc[0].to_dict()
        data, calibrated = study.info["data"], self["adaptation"] == "calibrated"
        super().__init__(
            data,
            self.gather("predictions.parquet"),
            TASKS[data["task"]].headline if calibrated else metrics.metrics_of(study, folds),
            # Only subjects who have several classes are calibrated.
            pooled=is_pooled(data, self["protocol"]) and not calibrated,
        )

    def gather(self, name: str, *, optional: bool = False) -> pd.DataFrame:
        """Concatenate the file `name` of all finished folds, adding each fold's name and seed."""
        keys = self.done["key"].tolist()
        held = [not optional or (self.study.fold_dir(key) / name).exists() for key in keys]
        parts = [self.study.fold_table(key, name) for key in compress(keys, held)]
        if not parts:
            return pd.DataFrame(columns=["subject", "fold", "seed"])
        owners = self.done.loc[held, ["fold", "seed"]]
        owners = owners.iloc[np.repeat(range(len(parts)), list(map(len, parts)))]
        table = pd.concat(parts, ignore_index=True)
        return table.assign(fold=owners["fold"].array, seed=owners["seed"].array)

    def __getitem__(self, column: str) -> Any:
        """The value of a column of the fold table that is the same in all of the entry's folds."""
        return self._first[column]

    @property
    def name(self) -> str:
        return f"{self.origin}: {self['model']}" if self.origin else str(self["model"])

    @property
    def label(self) -> str:
        return self.called()

    def called(self, *words: str) -> str:
        """The entry's name, followed by `words` and by any label that its scores must carry."""
        notes = [*words, *leakage.labels(self.leakage_flags)]
        return f"{self.name} ({', '.join(notes)})" if notes else self.name

    @cached_property
    def leakage_flags(self) -> set[str]:
        rows = self.folds.to_dict("records")
        return {reason for row in rows for reason in leakage.reasons(self.data, row)}

    @property
    def optimistic(self) -> bool:
        return not self.leakage_flags.isdisjoint(leakage.OPTIMISTIC)

    @property
    def train_subjects(self) -> int | None:
        """The number of subjects that it trained on, if it is a point of a learning curve."""
        return None if pd.isna(size := self["train_subjects"]) else int(size)

    def is_form_of(self, other: "Entry") -> bool:
        """Whether this entry is `other` after calibration, or trained on fewer subjects."""
        same = all(self[column] == other[column] for column in ("protocol", "variant"))
        base = self["model"].rpartition("+")[0]
        return same and self.study is other.study and base == other["model"]

    @property
    def overrides(self) -> dict[str, Any]:
        """The settings that the study fixed for this model."""
        return dict(
            self.study.info["settings"]["models"].get(self["model"], {}).get("settings", {})
        )

    @cached_property
    def iterative(self) -> bool:
        """Whether it was trained in epochs, and not fitted in one step or made from other folds."""
        curves = self.study.curves(self.done["key"].iloc[0]) if len(self.done) else pd.DataFrame()
        return "train_loss" in curves and bool(curves["train_loss"].notna().any())

    def fact(self, column: str) -> str:
        """A text in the result of its first finished fold. Earlier formats lack some of them."""
        value = self.done[column].iloc[0] if column in self.done else None
        return value if isinstance(value, str) else ""

    @property
    def refitted(self) -> bool:
        """Whether folds were trained again, on training and validation windows together."""
        return "refitted" in self.done and bool(self.done["refitted"].any())


def entries_of(study: Study, origin: str = "") -> Iterator[Entry]:
    folds, planned = study.folds(), metrics.planned_counts(study)
    for key, rows in folds.groupby(metrics.ENTRY, sort=False):
        yield Entry(study, origin, rows, planned[key])
