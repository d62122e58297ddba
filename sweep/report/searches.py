"""The report's section on one study's searches."""

from collections.abc import Iterator

import pandas as pd

from sweep.display.text import Cell, Seconds
from sweep.record.study import Study
from sweep.record.trials import as_run
from sweep.report import search_plots, series
from sweep.report.document import Block, Figure, ReportSection, Table
from sweep.scores import metrics, tuning
from sweep.scores.entries import Entry


def section(study: Study, origin: str, trials: pd.DataFrame, entries: list[Entry]) -> ReportSection:
    metric = metrics.search_metric(study)
    labels = ("simulated",) if study.info["data"]["simulated"] else ()
    blended, tuned = list(tuning.of_blends(study, trials, entries)), tuning.of_models(study, trials)
    trained = as_run(study)
    figures = _figures(study, trained, metric, ", ".join(labels))
    return ReportSection(
        name=f"search {origin}",
        title=f"Search: {origin}" if origin else "Search",
        blocks=[*_blends(entries), *_tables(study, trained, entries), *figures],
        labels=labels,
        lead=" ".join(tuned) if blended else "",
        summary=blended or tuned,
    )


def _blends(entries: list[Entry]) -> Iterator[Block]:
    rows: list[dict[str, Cell]] = [
        {
            "Blend": blend.label,
            "Protocol": blend["protocol"],
            "Group": row["group"],
            "Model": row["model"],
            "Preset": row["recipe"],
            "Weight": row["weight"],
        }
        for blend in tuning.blends(entries)
        for row in tuning.members(blend).fillna({"recipe": ""}).to_dict("records")
    ]
    caption = "The members of each group's blend. best.yaml holds their settings."
    yield from (
        [Table("blend", "Members of the blends", caption, rows, len(rows) > 16)] if rows else []
    )


def _tables(study: Study, trials: pd.DataFrame, entries: list[Entry]) -> Iterator[Block]:
    """Show the settings that were evaluated. Only until there are any, show the best trials."""
    metric, evaluated = metrics.search_metric(study), tuning.evaluated(study, entries)
    chosen = "A validation score made the choice, so it is no estimate of the test score."
    if evaluated:
        caption = f"The settings that each group's folds trained with. {chosen}"
        caption += " Edited settings have none." * any(r["Source"] == "edited" for r in evaluated)
        yield Table(
            "settings", "Settings that were evaluated", caption, evaluated, len(evaluated) > 8
        )
    rows = [
        _effort(own) | ({} if evaluated else _best(own, metric))
        for _, own in trials.groupby(["model", "protocol", "group"], sort=False)
    ]
    caption = "The trials of each search, and the time that they took."
    if not evaluated:
        caption = f"Each search's best complete trial. {chosen}"
    yield Table("trials", "Searches", caption, rows, folded=len(rows) > 4)


def _effort(trials: pd.DataFrame) -> dict[str, Cell]:
    first, states = trials.iloc[0], trials["state"].value_counts()
    return {
        "Model": first["model"],
        "Protocol": first["protocol"],
        "Group": int(first["group"]),
        "Trials": ", ".join(f"{n} {state}" for state, n in states.items()),
        "Seconds": Seconds(trials["seconds"].sum()),
    }


def _best(trials: pd.DataFrame, metric: str) -> dict[str, Cell]:
    complete = trials[trials["state"] == "complete"]
    if complete.empty:
        return {}
    best = complete.loc[(metrics.sign(metric) * complete["value"]).idxmax()]
    varied = best[series.varied(trials)].dropna()
    return {
        "Best trial": int(best["trial"]),
        f"Validation {metrics.metric_title(metric)}": float(best["value"]),
        "Preset": best["recipe"],
        "Settings that varied": ", ".join(
            f"{str(name).removeprefix('param_')}={series.setting(value)}"
            for name, value in varied.items()
        ),
    }


def _figures(study: Study, trials: pd.DataFrame, metric: str, note: str) -> Iterator[Block]:
    searches = study.optuna_studies()
    valued = trials[trials["value"].notna() & trials["state"].isin(["complete", "pruned"])]
    # The longest search comes first. One of a single trial has nothing to draw.
    models = sorted(valued.groupby(["model", "protocol"], sort=False), key=lambda m: -len(m[1]))
    drawn = [(key, rows) for key, rows in models if rows["group"].duplicated().any()]
    for place, (key, rows) in enumerate(drawn):
        importance = series.importance([s for name, s in searches.items() if name[:2] == key])
        name = ", ".join(map(str, key))
        caption = (
            "Points are complete trials, crosses pruned ones, and lines the best so far. "
            "Importance (PED-ANOVA) is only a rough guide with fewer than about 20 complete trials "
            "per search. The parallel coordinates show the most important settings, and darker "
            "lines are better trials."
        )
        svg = search_plots.search(rows, importance, metric, note)
        yield Figure(name, name, caption, svg, folded=place > 0)
