"""A table of predictions, as folds and trials store it."""

import pandas as pd

from data.cohort import Cohort
from data.protocols import Rows
from sweep.tasks.catalogue import TASKS, Array


def prediction_table(cohort: Cohort, windows: Rows, outputs: Array) -> pd.DataFrame:
    task = TASKS[cohort.task]
    columns = {
        "subject": cohort.meta.subject[windows],
        "window": windows,
        "trial": cohort.meta.trial[windows],
        **task.label_columns(cohort.meta.y[windows], cohort.outputs),
        **task.output_columns(outputs, cohort.outputs),
    }
    return pd.DataFrame(columns)


def outputs_in(table: pd.DataFrame, cohort: Cohort) -> Array:
    return table[TASKS[cohort.task].output_names(cohort.outputs)].to_numpy()
