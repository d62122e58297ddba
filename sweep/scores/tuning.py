"""What a study's searches chose, and what that gained over the published settings."""

import json
from collections.abc import Iterator

import pandas as pd

from data.errors import InputError
from sweep.display.text import listed, number
from sweep.record.best import Best
from sweep.record.model import BLEND
from sweep.record.study import Study
from sweep.record.trials import PUBLISHED
from sweep.scores import metrics
from sweep.scores.entries import Entry

_OVERSTATED = (
    "That score made the choice, so it overstates the gain; evaluate.defaults=true tests it."
)


def blends(entries: list[Entry]) -> list[Entry]:
    return [e for e in entries if e["network"] == BLEND and e["seed"] >= 0 and len(e.done)]


def members(blend: Entry) -> pd.DataFrame:
    """Return one row per member of each group's blend: its group, model, preset and weight."""
    groups = blend.done.drop_duplicates("group").sort_values("group")
    return pd.DataFrame(
        {"group": group, **member}
        for group, params in groups[["group", "params"]].to_numpy()
        for member in json.loads(params).values()
    )


def of_blends(study: Study, trials: pd.DataFrame, entries: list[Entry]) -> Iterator[str]:
    metric = metrics.search_metric(study)
    for blend in blends(entries):
        where = f" under {blend['protocol']}" * (trials["protocol"].nunique() > 1)
        chose = f"{blend['model']}{where} {_composition(members(blend))}"
        published, _ = _searched(
            trials[trials["protocol"] == blend["protocol"]], metrics.sign(metric)
        )
        if published.empty or (score := _own_score(study, blend)) is None:
            yield f"{chose}."
            continue
        start = (metrics.sign(metric) * published).idxmax()
        yield (
            f"{chose}, for a validation {metrics.metric_title(metric)} of {number(score)} against "
            f"{number(published[start])} for the best model with published settings ({start}). "
            + _OVERSTATED
        )


def of_models(study: Study, trials: pd.DataFrame) -> list[str]:
    metric, found = metrics.search_metric(study), []
    for protocol, own in trials.groupby("protocol", sort=False):
        where = f" under {protocol}" * (trials["protocol"].nunique() > 1)
        published, chosen = _searched(own, metrics.sign(metric))
        tuned = own.groupby("model").size() > own.groupby("model")["group"].nunique()
        steps = [
            f"{model} from {number(value)} to {number(chosen[model])}"
            for model, value in published.items()
            if tuned[model]
        ]
        if steps:
            found.append(
                f"From the published settings, the search{where} took the validation "
                f"{metrics.metric_title(metric)} of {listed(steps, 6)}."
            )
    return [*found, _OVERSTATED] if found else []


def _searched(trials: pd.DataFrame, sign: int) -> tuple["pd.Series[float]", "pd.Series[float]"]:
    """By model, its published and its best score, over the groups in which both ran to the end."""
    complete, keys = trials[trials["state"] == "complete"], ["model", "group"]
    best = sign * (sign * complete["value"]).groupby([complete[key] for key in keys]).max()
    first = complete[complete["recipe"] == PUBLISHED].groupby(keys, sort=False)["value"].first()
    return first.groupby("model", sort=False).mean(), best[first.index].groupby("model").mean()


def _composition(table: pd.DataFrame) -> str:
    groups = table["group"].nunique()
    shares = table.groupby("model")["weight"].sum().sort_values(ascending=False) / groups
    parts = listed([f"{share:.0%} {name}" for name, share in shares.items()], 6)
    return f"chose {parts}" + f" (the mean of {groups} groups)" * (groups > 1)


def _own_score(study: Study, blend: Entry) -> float | None:
    """The search's score of a blend, while best.yaml has it."""
    try:
        best = Best.read(study.path / "best.yaml")
        searches = [(blend["model"], blend["protocol"], g) for g in blend.done["group"].unique()]
        return float(sum(best.values(search)["score"] for search in searches) / len(searches))
    except (InputError, KeyError, TypeError):
        return None
