"""What a study's searches chose, and what that gained over the published settings."""

import json
from collections import Counter
from collections.abc import Iterator

import pandas as pd

from data.errors import InputError
from sweep.display.text import count, listed, number
from sweep.record.best import Best
from sweep.record.model import BLEND
from sweep.record.study import Study
from sweep.record.trials import DRAWN, PUBLISHED
from sweep.scores import tally
from sweep.scores.entries import Entry


def blends(entries: list[Entry]) -> list[Entry]:
    return [e for e in entries if e["network"] == BLEND and e["seed"] >= 0 and len(e.done)]


def members(blend: Entry) -> pd.DataFrame:
    """A row a member of each group's blend: its group, model, recipe and weight."""
    groups = blend.done.drop_duplicates("group").sort_values("group")
    return pd.DataFrame(
        {"group": group, **member}
        for group, params in groups[["group", "params"]].to_numpy()
        for member in json.loads(params).values()
    )


def findings(study: Study, trials: pd.DataFrame, entries: list[Entry]) -> Iterator[str]:
    metric = tally.search_metric(study)
    for protocol, own in trials.groupby("protocol", sort=False):
        where = f" under {protocol}" * (trials["protocol"].nunique() > 1)
        published, chosen = _searched(own, tally.sign(metric))
        for blend in blends([entry for entry in entries if entry["protocol"] == protocol]):
            yield f"{blend['model']}{where} {_composition(members(blend))}."
            if len(published) and (score := _own_score(study, blend)) is not None:
                start = (tally.sign(metric) * published).idxmax()
                yield (
                    f"It has a validation {tally.title(metric)} of {number(score)}, against "
                    f"{number(published[start])} for the best model with published settings "
                    f"({start})."
                )
        tuned = own.groupby("model").size() > own.groupby("model")["group"].nunique()
        steps = [
            f"{model} from {number(value)} to {number(chosen[model])}"
            for model, value in published.items()
            if tuned[model]
        ]
        if steps:
            yield (
                f"From the published settings, the search{where} took the validation "
                f"{tally.title(metric)} of {listed(steps, 6)}. Winners were picked by that score, "
                "so it overstates the gain; evaluate.defaults=true tests it."
            )


def _searched(trials: pd.DataFrame, sign: int) -> tuple["pd.Series[float]", "pd.Series[float]"]:
    """By model, its published and its best score, over the groups in which both ran to the end."""
    complete, keys = trials[trials["state"] == "complete"], ["model", "group"]
    best = sign * (sign * complete["value"]).groupby([complete[key] for key in keys]).max()
    first = complete[complete["recipe"] == PUBLISHED].groupby(keys, sort=False)["value"].first()
    return first.groupby("model", sort=False).mean(), best[first.index].groupby("model").mean()


def _composition(table: pd.DataFrame) -> str:
    groups, shares = table["group"].nunique(), Counter[str]()
    for model, recipe, weight in table[["model", "recipe", "weight"]].to_numpy():
        named = pd.notna(recipe) and recipe != DRAWN
        shares[f"{model} ({recipe})" if named else model] += weight / groups
    parts = [f"{share:.0%} {name}" for name, share in shares.most_common()]
    return f"chose {listed(parts, 6)}" + f", on average over {count(groups, 'group')}" * (
        groups > 1
    )


def _own_score(study: Study, blend: Entry) -> float | None:
    """The search's score of a blend, while best.yaml has it."""
    try:
        best = Best.read(study.path / "best.yaml")
        searches = [(blend["model"], blend["protocol"], g) for g in blend.done["group"].unique()]
        return float(sum(best.values(search)["score"] for search in searches) / len(searches))
    except (InputError, KeyError, TypeError):
        return None
