"""The methods section's paragraph on the search and the blend."""

import json
from collections.abc import Iterable, Iterator
from typing import Any

import pandas as pd

from data.protocols import PROTOCOLS
from sweep.display.text import count, listed
from sweep.record.model import BLEND
from sweep.record.study import Study
from sweep.record.trials import DRAWN, PUBLISHED
from sweep.report.series import setting
from sweep.scores import metrics, tuning
from sweep.scores.entries import Entry


def describe(study: Study, entries: list[Entry], trials: pd.DataFrame) -> Iterator[str]:
    blends = tuning.blends(entries)
    entries = [entry for entry in entries if entry["network"] != BLEND]
    tuned = [entry for entry in entries if entry["variant"] == "tuned" and entry["seed"] >= 0]
    ended = trials[trials["state"] != "running"]
    given = [entry for entry in tuned if not _from_trials(entry, ended)]
    if len(ended):
        yield from _procedure(study, ended)
    if any("search" in entry.caveats for entry in (*tuned, *blends)):
        yield "The search saw windows that were later tested, so the tuned scores are optimistic."
    elif any(entry not in given for entry in tuned):
        yield "Each fold took its settings from a search that saw none of its test windows."
    if given:
        yield (
            f"Settings of {names(given)} were given in best.yaml and match no trial of this "
            "study, so it is not known what they were chosen on."
        )
    if blends:
        sizes = pd.concat([tuning.members(blend).groupby("group").size() for blend in blends])
        yield (
            f"{names(blends)} is a weighted mean of the outputs of {span(sizes)} of those trials' "
            "models, chosen for each group by greedy selection with replacement (Caruana et al. "
            "2004), from the mean of the best models, on the predictions that the group's searches "
            "held out."
        )
    searched = {entry["model"] for entry in tuned}
    if untuned := names(entry for entry in entries if entry["model"] not in searched):
        yield f"No search was used for {untuned}."


def _procedure(study: Study, ended: pd.DataFrame) -> Iterator[str]:
    sizes = ended.groupby(["model", "protocol", "group"]).size()
    states = listed([f"{n} {state}" for state, n in ended["state"].value_counts().items()])
    yield (
        f"Settings of {listed(list(ended['model'].unique()))} were searched for the best "
        f"validation {metrics.metric_title(metrics.search_metric(study))}, in "
        f"{count(len(sizes), 'search')} of {span(sizes)} trials each ({states} in all)."
    )
    presets = list(ended["recipe"].unique())
    whole = [name for name in presets if name not in (PUBLISHED, DRAWN)]
    tried = ["the published settings"] * (PUBLISHED in presets)
    tried += [f"a portfolio of whole presets ({', '.join(whole)})"] * bool(whole)
    tried += ["draws of a tree-structured Parzen estimator"] * (DRAWN in presets)
    yield f"They tried {listed(tried)}."
    splits = ended["splits"].fillna(1).groupby(ended["protocol"]).max()
    if raced := [str(p) for p, n in splits.items() if n > 1 and PROTOCOLS[str(p)].cross_subject]:
        yield (
            f"Trials were cross-validated over {span(splits[raced])} splits of the search's "
            "subjects, which all shared, and raced: one was dropped after a split if it trailed "
            "the best by more than a standard error (jackknife over subjects)."
        )
    if len(raced) < len(splits):
        where = f"Under {listed([str(p) for p in splits.index if p not in raced])}, trials"
        yield (
            f"{where if raced else 'Trials'} were judged on one validation set, and stopped early "
            "by successive halving."
        )


def _from_trials(entry: Entry, trials: pd.DataFrame) -> bool:
    """Whether each fold's settings are those of a trial, and so were not edited by hand."""
    own = trials[(trials["model"] == entry["model"]) & (trials["protocol"] == entry["protocol"])]
    drawn = own.filter(regex="^param_").dropna(axis=1, how="all").to_dict("records")
    return all(
        any(
            all(setting(used.get(str(k)[6:], v)) == setting(v) for k, v in t.items() if pd.notna(v))
            for t in drawn
        )
        for used in map(json.loads, entry.done["params"].unique())
    )


def span(values: "pd.Series[Any]") -> str:
    low, high = setting(values.min()), setting(values.max())
    return low if low == high else f"{low} to {high}"


def names(entries: Iterable[Entry]) -> str:
    return listed(list(dict.fromkeys(entry["model"] for entry in entries if entry["seed"] >= 0)))
