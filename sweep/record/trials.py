"""The searches' record: one Optuna study a model, protocol and group, in one SQLite file."""

import json
import sqlite3
from collections.abc import Mapping
from pathlib import Path

import optuna
import pandas as pd
from optuna.trial import TrialState

from data.files import atomic
from sweep.design.ids import SearchId

COLUMNS = ["model", "protocol", "group", "trial", "state", "value", "error", "epochs", "seconds"]
STATES = {TrialState.COMPLETE: "complete", TrialState.PRUNED: "pruned", TrialState.FAIL: "failed"}

optuna.logging.set_verbosity(optuna.logging.ERROR)


def open_storage(path: Path) -> optuna.storages.RDBStorage:
    """Open the database. A new one appears whole, so that no reader sees half a schema."""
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


def trial_table(studies: Mapping[SearchId, optuna.Study]) -> pd.DataFrame:
    rows = [
        {
            "model": model,
            "protocol": protocol,
            "group": group,
            "trial": trial.number,
            "state": STATES.get(trial.state, "running"),
            "value": trial.value,
            **{name: outcome.get(name) for name in ("error", "epochs", "seconds")},
            **{f"param_{name}": value for name, value in trial.params.items()},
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
    return frame.astype({"value": float, "seconds": float, "epochs": "Int64"})
