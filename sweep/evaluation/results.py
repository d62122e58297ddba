"""Writes a fold's folder. result.json comes last, and marks the fold as ended."""

from typing import Any

import numpy as np
import pandas as pd

from data.cohort import Cohort
from sweep.evaluation.plan import Fold
from sweep.evaluation.task import Outcome
from sweep.record.model import save_model
from sweep.record.storage import read_table, write_document, write_table
from sweep.record.study import Study
from sweep.training.tasks import TASKS


def record_outcome(study: Study, cohort: Cohort, fold: Fold, outcome: Outcome) -> None:
    task, folder, test = TASKS[cohort.task], study.fold_dir(fold.key), fold.job.split.test
    y = cohort.meta.y[test]
    predictions = {
        "subject": cohort.meta.subject[test],
        "window": test,
        **task.label_columns(y, cohort.outputs),
        **task.output_columns(outcome.outputs, cohort.outputs),
    }
    write_table(folder / "predictions.parquet", pd.DataFrame(predictions))
    if outcome.weights is not None:
        save_model(folder / "model", cohort, fold.job, outcome.weights)
    scores = task.score(y, outcome.outputs, cohort.outputs)
    _record_result(study, fold, {"state": "done", **scores, **outcome.facts}, outcome.curves)
    study.checkpoint(fold.key).unlink(missing_ok=True)


def record_failure(study: Study, cohort: Cohort, fold: Fold, error: str) -> None:
    nothing = dict.fromkeys(TASKS[cohort.task].metrics)
    _record_result(study, fold, {"state": "failed", "error": error, **nothing}, [])


def record_ensemble(study: Study, cohort: Cohort, fold: Fold) -> None:
    """Score the mean of the members' outputs."""
    if not all(map(study.is_done, fold.members)):
        record_failure(study, cohort, fold, "one of its members failed")
        return
    columns = TASKS[cohort.task].output_names(cohort.outputs)
    tables = [read_table(study.fold_dir(key) / "predictions.parquet") for key in fold.members]
    rows = [result["row"] for key in fold.members if (result := study.result(key))]
    facts = {name: sum(row[name] for row in rows) for name in ("seconds", "n_parameters")}
    outputs = np.mean([table[columns].to_numpy() for table in tables], axis=0)
    record_outcome(study, cohort, fold, Outcome(outputs, None, [], facts))


def _record_result(
    study: Study, fold: Fold, values: dict[str, Any], curves: list[dict[str, Any]]
) -> None:
    split = fold.job.split
    sizes = {"n_train": len(split.train), "n_val": len(split.val), "n_test": len(split.test)}
    document = {"row": {"error": None, **sizes, **values}, "curves": curves}
    write_document(study.fold_dir(fold.key) / "result.json", document)
