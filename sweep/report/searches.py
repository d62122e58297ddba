"""The report's section on one study's searches."""

from collections.abc import Iterator

import pandas as pd

from sweep.display.text import Cell, Seconds
from sweep.record.study import Study
from sweep.report import search_plots, series
from sweep.report.document import Block, Figure, ReportSection, Table
from sweep.scores import metrics, tuning
from sweep.scores.entries import Entry


def section(study: Study, origin: str, trials: pd.DataFrame, entries: list[Entry]) -> ReportSection:
    metric = metrics.search_metric(study)
    labels = ("simulated",) if study.info["data"]["simulated"] else ()
    searches = trials.groupby(["model", "protocol", "group"], sort=False)
    caption = (
        "Each search's best complete trial. Its score is on validation data and was chosen for "
        "being the best, so it is no estimate of the test score."
    )
    best = [_best(rows, metric) for _, rows in searches]
    table = Table("trials", "Each search's best trial", caption, best, folded=len(best) > 4)
    blended, tuned = list(tuning.of_blends(study, trials, entries)), tuning.of_models(study, trials)
    return ReportSection(
        name=f"search {origin}",
        title=f"Search: {origin}" if origin else "Search",
        blocks=[*_blends(entries), table, *_figures(study, trials, metric, ", ".join(labels))],
        labels=labels,
        lead=" ".join(tuned) if blended else "",
        summary=blended or tuned,
    )


def _blends(entries: list[Entry]) -> Iterator[Block]:
    rows: list[dict[str, Cell]] = [
        {"Protocol": blend["protocol"], **{str(k).title(): value for k, value in row.items()}}
        for blend in tuning.blends(entries)
        for row in tuning.members(blend).fillna({"recipe": ""}).to_dict("records")
    ]
    caption = "The members of each group's blend. best.yaml holds their settings."
    yield from [Table("blend", "", caption, rows)] if rows else []


def _best(trials: pd.DataFrame, metric: str) -> dict[str, Cell]:
    first, states = trials.iloc[0], trials["state"].value_counts()
    complete = trials[trials["state"] == "complete"]
    row: dict[str, Cell] = {
        "Model": first["model"],
        "Protocol": first["protocol"],
        "Group": int(first["group"]),
        "Trials": ", ".join(f"{n} {state}" for state, n in states.items()),
        "Seconds": Seconds(trials["seconds"].sum()),
    }
    if complete.empty:
        return row
    best = complete.loc[(metrics.sign(metric) * complete["value"]).idxmax()].dropna()
    drawn = {str(name): value for name, value in best.items() if str(name).startswith("param_")}
    return row | {
        f"Validation {metrics.metric_title(metric)}": float(best["value"]),
        "Recipe": best["recipe"],
        "Best settings": ", ".join(
            f"{name.removeprefix('param_')}={series.setting(value)}"
            for name, value in drawn.items()
        ),
    }


def _figures(study: Study, trials: pd.DataFrame, metric: str, note: str) -> Iterator[Block]:
    searches = study.optuna_studies()
    valued = trials[trials["value"].notna() & trials["state"].isin(["complete", "pruned"])]
    for place, (key, rows) in enumerate(valued.groupby(["model", "protocol"], sort=False)):
        importance = series.importance([s for name, s in searches.items() if name[:2] == key])
        name = ", ".join(map(str, key))
        caption = (
            "Points are complete trials, crosses pruned ones, and lines the best so far. "
            "Importance (PED-ANOVA) is only a rough guide with fewer than about 20 complete trials "
            "a search. The parallel coordinates show the most important settings, and darker lines "
            "are better trials."
        )
        svg = search_plots.search(rows, importance, metric, note)
        yield Figure(name, name, caption, svg, folded=place > 0)
