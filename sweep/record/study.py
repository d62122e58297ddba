"""Reads a study folder, while it is being written or afterwards."""

from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, cast

import pandas as pd

from data.errors import InputError
from sweep.record.schema import FoldRow, StudyInfo
from sweep.record.storage import read_document, read_table
from sweep.settings.version import upgraded

if TYPE_CHECKING:
    import optuna

    from sweep.design import SearchId

# What tells one row of the fold table from another, and what it carries into the predictions.
IDENTITY = ["model", "protocol", "variant", "adaptation", "fold", "seed"]
_DESCRIPTION = ["network", "group", "subject", "optimistic", "caveats", "calibration"]
_DESCRIPTION += ["simulated", "key", "state", "error"]


class Study:
    """A study's results. The tables are read from the record, so they are always current."""

    def __init__(self, path: str | Path) -> None:
        self.path = Path(path).absolute()
        if not (self.path / "study.yaml").is_file():
            raise InputError(
                f"{path} is not a study folder: it has no study.yaml. "
                "Name the folder that a run wrote (its --out)."
            )
        self.info = cast(StudyInfo, upgraded(read_document(self.path / "study.yaml")))
        self._finished: dict[str, dict[str, Any]] = {}

    @property
    def name(self) -> str:
        return str(self.info["name"])

    def trials(self) -> pd.DataFrame:
        """A row a trial."""
        from sweep.record.trials import trial_table

        return trial_table(self.optuna_studies())

    def folds(self) -> pd.DataFrame:
        """A row a fold that has ended, well or badly."""
        rows = [
            {**row, **result["row"]}
            for row in self.planned()
            if (result := self.result(row["key"])) is not None
        ]
        frame = pd.DataFrame(rows)
        first = IDENTITY + _DESCRIPTION
        last = ["undefined", "host", "device", "layers", "params"]
        middle = [name for name in frame if name not in first + last]
        frame = frame.reindex(columns=first + middle + last)
        # A metric that is undefined in every fold is still a column of numbers.
        return frame.astype({name: float for name in middle if frame[name].isna().all()})

    def predictions(self) -> pd.DataFrame:
        """A row a test window."""
        parts = [
            read_table(self.fold_dir(row["key"]) / "predictions.parquet").assign(
                **{name: row.get(name) for name in IDENTITY}
            )
            for row in self.planned()
            if self.is_done(row["key"])
        ]
        if not parts:
            return pd.DataFrame(columns=[*IDENTITY, "subject", "window"])
        frame = pd.concat(parts, ignore_index=True)
        return frame[IDENTITY + [name for name in frame if name not in IDENTITY]]

    def planned(self) -> list[FoldRow]:
        """The folds that the evaluation consists of, ended or not."""
        path = self.path / "plan.json"
        return read_document(path)["folds"] if path.exists() else []

    def fold_dir(self, key: str) -> Path:
        return self.path / "folds" / key

    def reliance(self, key: str) -> Path:
        return self.fold_dir(key) / "reliance.parquet"

    def controls(self, protocol: str) -> Path:
        return self.path / "controls" / f"{protocol}.parquet"

    def checkpoint(self, key: str) -> Path:
        return self.fold_dir(key) / "checkpoint.safetensors"

    def result(self, key: str) -> dict[str, Any] | None:
        """A fold's `row` and `curves`, or None if it has not ended."""
        if key in self._finished:
            return self._finished[key]
        try:
            result = read_document(self.fold_dir(key) / "result.json")
        except FileNotFoundError:
            return None
        if result["row"]["state"] == "done":
            self._finished[key] = result
        return result

    def is_done(self, key: str) -> bool:
        return self.result(key) is not None and key in self._finished

    def curves(self, key: str) -> pd.DataFrame:
        """A row an epoch of a fold's training against its validation set."""
        return pd.DataFrame((self.result(key) or {}).get("curves", []))

    def optuna_studies(self) -> "dict[SearchId, optuna.Study]":
        from sweep.record.trials import load_studies

        return load_studies(self.storage) if (self.path / "optuna.db").exists() else {}

    @cached_property
    def storage(self) -> "optuna.storages.RDBStorage":
        from sweep.record.trials import open_storage

        return open_storage(self.path / "optuna.db")
