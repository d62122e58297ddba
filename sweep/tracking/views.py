"""Saved views of an experiment, so that its runs can be compared without choosing columns."""

import json
from collections import defaultdict

from sweep.record.study import Study
from sweep.scores.metrics import search_metric, sign
from sweep.tasks.catalogue import TASKS
from sweep.tracking.runs import MlflowRun, safe_key, varying

_TAG = "mlflow.sharedViewState."
# A view must fit in one tag.
_MOST_SETTINGS = 24
# The columns that the UI always shows, with their widths. The second has the run's status icon.
_LEADING = {"attributes.`Run Name`": 330, "runDateAndNestInfo": 40}


def experiment_tags(study: Study, runs: list[MlflowRun]) -> dict[str, str]:
    """MLflow's UI keeps its saved views as tags of the experiment."""
    first, second = TASKS[study.info["data"]["task"]].headline
    scores = first, f"{first}_std", second, f"{second}_std"
    views = {
        "Models": _view("model", first, metrics=scores, tags=("adaptation", "edited")),
        "Folds": _view("fold", first, metrics=(first, second, "best_epoch"), tags=("model",)),
        "Trials": _trials_view(search_metric(study), runs),
    }
    return {
        _TAG + name.lower(): json.dumps({"name": name, "createdAt": 0, "state": json.dumps(state)})
        for name, state in views.items()
    }


def _trials_view(metric: str, runs: list[MlflowRun]) -> dict[str, object]:
    """Trials are ranked within their own search, because searches score different subjects."""
    searches = defaultdict(list)
    for run in runs:
        if run.tags["kind"] == "trial":
            searches[run.parent].append(run.params)
    names = list(dict.fromkeys(name for trials in searches.values() for name in varying(trials)))
    settings = tuple(map(safe_key, names[:_MOST_SETTINGS]))
    scores = "final_objective", "objective"
    view = _view("trial", metric, metrics=scores, tags=("state", "preset"), params=settings)
    return view | {
        "groupBy": {
            "aggregateFunction": "max" if sign(metric) > 0 else "min",
            "groupByKeys": [{"mode": "tag", "groupByData": "search"}],
        },
    }


def _view(kind: str, ranked_as: str, **names: tuple[str, ...]) -> dict[str, object]:
    """The runs of one kind with these columns, the best first by the first column."""
    columns = [f"{family}.`{name}`" for family, own in names.items() for name in own]
    widths = {column: max(90, 8 * len(column.split("`")[1]) + 25) for column in columns}
    return {
        "searchFilter": f"tags.kind = '{kind}'",
        "orderByKey": columns[0],
        "orderByAsc": sign(ranked_as) < 0,
        "selectedColumns": columns,
        # The UI applies a width only to a column that is also in the order.
        "columnOrder": [*_LEADING, *columns],
        "columnWidths": _LEADING | widths,
    }


def link(experiment: str, view: str) -> str:
    """The part of a URL that opens a view. The UI would start on its GenAI pages."""
    return (
        f"/#/experiments/{experiment}/runs?workflowType=machine_learning&viewStateShareKey={view}"
    )
