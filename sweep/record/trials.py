"""Stores the searches in one SQLite file, as one Optuna study per model, protocol and group."""

import json
import sqlite3
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import optuna
import pandas as pd
from optuna.trial import TrialState

from data.cohort import Cohort
from data.files import atomic
from data.protocols import Rows
from sweep.design import SearchId
from sweep.record.predictions import outputs_in, prediction_table
from sweep.record.storage import read_table, write_table
from sweep.tasks.catalogue import Array

COLUMNS = ["model", "protocol", "group", "trial", "state", "value", "error", "epochs", "seconds"]
COLUMNS += ["splits", "recipe"]
# Two preset names that no portfolio lists: the model's defaults, and a draw by Optuna's sampler.
PUBLISHED, DRAWN = "published", "drawn"
STATES = {TrialState.COMPLETE: "complete", TrialState.PRUNED: "pruned", TrialState.FAIL: "failed"}

optuna.logging.set_verbosity(optuna.logging.ERROR)


def open_storage(path: Path) -> optuna.storages.RDBStorage:
    """Open the database. A new one is created atomically, so no reader sees half a schema."""
    if not path.exists():
        with atomic(path) as temporary:
            _connect(temporary).engine.dispose()
    return _connect(path)


def _connect(path: Path) -> optuna.storages.RDBStorage:
    # The path bypasses the URL, in which '?' and '%' would have a meaning.
    def connection() -> sqlite3.Connection:
        return sqlite3.connect(path, timeout=60, check_same_thread=False)

    return optuna.storages.RDBStorage("sqlite:///optuna.db", engine_kwargs={"creator": connection})


def study_name(search: SearchId) -> str:
    return "/".join(map(str, search))


def load_studies(storage: optuna.storages.BaseStorage) -> dict[SearchId, optuna.Study]:
    studies = {}
    for name in optuna.get_all_study_names(storage):
        model, protocol, group = name.rsplit("/", 2)
        studies[model, protocol, int(group)] = optuna.load_study(study_name=name, storage=storage)
    return studies


def preset_of(trial: optuna.trial.BaseTrial) -> str:
    """Name a trial's preset. Format 1 stored none, and its trial 0 had the published settings."""
    return str(trial.user_attrs.get("recipe", DRAWN if trial.number else PUBLISHED))


def chosen_by(trial: optuna.trial.FrozenTrial) -> dict[str, Any]:
    """Return the settings with which a trial overrode its model's defaults."""
    return dict(trial.user_attrs.get("settings", trial.params))


def search_dir(folder: Path, search: SearchId) -> Path:
    """Where a search keeps its trials' predictions and checkpoints."""
    return folder.joinpath("trials", *map(str, search))


def write_out_of_fold(
    folder: Path, search: SearchId, number: int, cohort: Cohort, windows: Rows, outputs: Array
) -> None:
    path = search_dir(folder, search) / f"{number}.parquet"
    write_table(path, prediction_table(cohort, windows, outputs))


def read_out_of_fold(folder: Path, search: SearchId, number: int, cohort: Cohort) -> Array | None:
    """Read a trial's outputs on the windows that it was scored on. Format 1 stored none."""
    path = search_dir(folder, search) / f"{number}.parquet"
    return outputs_in(read_table(path), cohort) if path.exists() else None


def trial_table(studies: Mapping[SearchId, optuna.Study]) -> pd.DataFrame:
    rows = [
        {
            "model": model,
            "protocol": protocol,
            "group": group,
            "trial": trial.number,
            "state": STATES.get(trial.state, "running"),
            "value": trial.value,
            **{name: outcome.get(name) for name in ("error", "epochs", "seconds", "splits")},
            "recipe": preset_of(trial),
            **{f"param_{name}": value for name, value in (trial.params | chosen_by(trial)).items()},
            "curves": json.dumps(outcome.get("curves", [])),
        }
        for (model, protocol, group), study in studies.items()
        for trial in study.get_trials(deepcopy=False)
        for outcome in [trial.user_attrs.get("outcome", {})]
    ]
    parameters = sorted({name for row in rows for name in row if name.startswith("param_")})
    frame = pd.DataFrame(rows, columns=[*COLUMNS, *parameters, "curves"])
    for name in parameters:
        # A Parquet column has one type, and two models may use one name for different things.
        if frame[name].dropna().map(type).nunique() > 1:
            frame[name] = frame[name].map(str, na_action="ignore")
    return frame.astype({"value": float, "seconds": float, "epochs": "Int64", "splits": "Int64"})
