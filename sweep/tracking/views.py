"""Saved views of an experiment, so that its runs can be compared without choosing columns."""

import json

from sweep.record.study import Study
from sweep.scores.metrics import search_metric, sign
from sweep.tasks.catalogue import TASKS

_TAG = "mlflow.sharedViewState."


def experiment_tags(study: Study) -> dict[str, str]:
    """MLflow's UI keeps its saved views as tags of the experiment."""
    first, second = TASKS[study.info["data"]["task"]].headline
    views = {
        "Models": _view(
            "model", [first, f"{first}_std", second, f"{second}_std"], first, "adaptation"
        ),
        "Folds": _view("fold", [first, second, "best_epoch"], first, "model"),
        "Trials": _view("trial", ["objective", "epochs"], search_metric(study), "model"),
    }
    return {
        _TAG + name.lower(): json.dumps({"name": name, "createdAt": 0, "state": json.dumps(state)})
        for name, state in views.items()
    }


def _view(kind: str, metrics: list[str], ranked_as: str, tag: str) -> dict[str, object]:
    """The runs of one kind, the best first by the first of `metrics`."""
    columns = [f"metrics.`{name}`" for name in metrics]
    return {
        "searchFilter": f"tags.kind = '{kind}'",
        "orderByKey": columns[0],
        "orderByAsc": sign(ranked_as) < 0,
        "selectedColumns": [*columns, f"tags.`{tag}`"],
        "columnWidths": dict.fromkeys(columns, 110),
    }


def link(experiment: str) -> str:
    """The part of a URL that opens the Models view. The UI would start on its GenAI pages."""
    return (
        f"/#/experiments/{experiment}/runs?workflowType=machine_learning&viewStateShareKey=models"
    )
