"""The rows of the report's tables."""

import pandas as pd

from sweep.display.text import Cell, Scores, Seconds, Spread
from sweep.scores import stats, tally
from sweep.scores.entries import Entry, Ranking
from sweep.training.tasks import TASKS

Rows = list[dict[str, Cell]]


def _spread(values: "pd.Series[float]") -> Spread:
    return Spread(values.mean(), values.std())


def ranked(ranking: Ranking) -> Rows:
    headline = {metric: f"{tally.title(metric)} [95% CI]" for metric in ranking.headline}
    rows: Rows = [
        {
            "Rank": place if len(entry.done) else "",
            "Model": entry.label,
            "Settings": entry["variant"],
            **{name: stats.interval(entry.subjects[metric]) for metric, name in headline.items()},
            "Subjects": len(entry.subjects),
            "Folds": f"{len(entry.done)} of {entry.planned}",
        }
        for place, entry in enumerate(ranking.entries, 1)
    ]
    if ranking.chance:
        levels = {name: ranking.chance[metric] for metric, name in headline.items()}
        rows.append({**dict.fromkeys(rows[0], ""), "Model": "chance level", **levels})
    return rows


def all_metrics(ranking: Ranking) -> Rows:
    metrics = TASKS[ranking.data["task"]].metrics
    return [
        {"Model": e.label, **{tally.title(m): _spread(e.subjects[m]) for m in metrics}}
        for e in ranking.scored
    ]


def by_output(ranking: Ranking, metric: str) -> Rows:
    """A metric for each class or target. It is empty if the task has no such scores."""
    columns = tally.by_output(ranking.data, metric)
    return [
        {
            "Model": entry.label,
            **{
                f"{tally.title(metric)} {name}": _spread(entry.subjects[column])
                for name, column in columns.items()
            },
        }
        for entry in ranking.scored
        if set(columns.values()) <= set(entry.subjects) - set(TASKS[entry.data["task"]].metrics)
    ]


def by_fold(ranking: Ranking) -> Rows:
    """Scores as the fold table has them, where a fold is not a subject."""
    metrics = list(TASKS[ranking.data["task"]].metrics)
    return [
        {"Model": entry.label, **{tally.title(m): _spread(units[m]) for m in metrics}}
        for entry in ranking.scored
        if (units := tally.by_unit(entry.folds, metrics)).index.name == "fold"
    ]


def by_subject(ranking: Ranking) -> Rows:
    rows: Rows = [{"Subject": name} for name in (*ranking.subjects, "Mean", "SD")]
    for entry in ranking.scored:
        own = entry.subjects.reindex(ranking.subjects)[list(ranking.headline)]
        own = pd.concat([own, own.agg(["mean", "std"])]).rename(columns=tally.title)
        for row, values in zip(rows, own.to_dict("records"), strict=True):
            row[entry.label] = Scores(values)
    return rows


def rounds(ranking: Ranking) -> Rows:
    """How much a subject's score moves between seeds, repeats and sessions."""
    rows: Rows = []
    for entry in ranking.scored:
        if len(entry.rounds) == len(entry.subjects):
            continue
        within = entry.rounds.groupby("subject")
        seeds = entry.rounds.groupby(["seed", "subject"]).mean().groupby("seed").mean()
        row: dict[str, Cell] = {
            "Model": entry.label,
            "Seeds": len(seeds),
            "Rounds a subject": _range(within.size()),
        }
        for metric in ranking.headline:
            row[f"{tally.title(metric)} over seeds"] = _spread(seeds[metric])
            row[f"{tally.title(metric)} SD within a subject"] = within[metric].std().mean()
        rows.append(row)
    return rows


def side_by_side(first: Entry, second: Entry, metric: str) -> dict[str, Cell]:
    """Both means over the subjects that the paired test uses."""
    both = pd.concat([first.subjects[metric], second.subjects[metric]], axis=1).dropna()
    return {"Mean A": both.iloc[:, 0].mean(), "Mean B": both.iloc[:, 1].mean()}


def cost(ranking: Ranking) -> Rows:
    return [
        {
            "Model": entry.label,
            "Parameters": _range(entry.done["n_parameters"]),
            "Epochs run": _range(entry.done["epochs"]),
            "Epoch kept": _range(entry.done["best_epoch"]),
            "Seconds a fold": Seconds(entry.done["seconds"].mean()),
            "Device": ", ".join(entry.done["device"].dropna().unique()),
        }
        for entry in ranking.scored
        if entry["seed"] >= 0  # An ensemble costs what its members do.
    ]


def _range(values: "pd.Series[int]") -> str:
    if values.isna().all():
        return "n/a"
    low, high = int(values.min()), int(values.max())
    return f"{low:,}" if low == high else f"{low:,} to {high:,}"
