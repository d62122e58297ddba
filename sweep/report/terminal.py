"""The tables and warnings that end a run."""

from collections.abc import Iterable, Iterator, Sequence

from rich import box
from rich.console import Group, RenderableType
from rich.table import Table
from rich.text import Text

from data.names import natural
from sweep.display.text import Spread, cell_text, count, number, plain
from sweep.record.study import Study
from sweep.scores import calibration, cautions, findings, tally
from sweep.scores.entries import Entry
from sweep.scores.rankings import Ranking, rankings_of
from sweep.scores.sheet import Sheet


def summarise(study: Study) -> RenderableType:
    rankings = rankings_of([study])
    if not rankings:
        return Text("No fold has ended yet.")
    parts = [part for ranking in rankings for part in _ranking(ranking)]
    warnings = [Text(f"Warning: {plain(text)}") for text in cautions.everything(rankings)]
    return Group(*parts, *warnings)


def by_subject(sheet: Sheet, *, calibrated: bool) -> RenderableType:
    """A saved model's scores on new recordings."""
    metrics = ["accuracy"] * ("accuracy" in sheet.metrics)
    metrics = metrics if sheet.pooled else [*sheet.task.headline, *metrics]
    windows = sheet.predictions["subject"].value_counts()
    rows = [
        [name, f"{windows[name]:,}", *map(number, sheet.subjects[metrics].loc[name])]
        for name in sorted(sheet.names, key=natural)
    ]
    subjects = count(len(rows), "subject")
    how = f"Pooled over {subjects} [95% CI]" if sheet.pooled else f"Mean ± SD over {subjects}"
    how += ", calibrated" * calibrated
    scores = zip(map(tally.title, sheet.task.headline), _scores(sheet), strict=True)
    lines = [f"{how}: {', '.join(map(' '.join, scores))}", *findings.of_people(sheet, "it")]
    table = _grid(["Subject", "Windows", *map(tally.title, metrics)], rows)
    return Group(table, *(Text(plain(line)) for line in lines))


def _grid(titles: Sequence[str], rows: Iterable[Sequence[str]]) -> Table:
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True)
    for name in titles:
        table.add_column(Text(name), overflow="fold", no_wrap=name not in ("Model", "Notes"))
    for cells in rows:
        table.add_row(*(Text(plain(cell)) for cell in cells[: len(titles)]))
    return table


def _ranking(ranking: Ranking) -> Iterator[RenderableType]:
    yield _heading(ranking, "adapted" if ranking.adapted else "strict")
    rows = [_row(entry) for entry in (*ranking.entries, *ranking.defaults)]
    for name, sheet in ranking.controls.sheets.items() if ranking.scored else ():
        rows.append([f"{name} alone", "control", *_scores(sheet), "", ""])
    titles = ["Model", "Settings", *map(tally.title, ranking.headline), "Folds"]
    yield _grid(titles + ["Notes"] * any(row[-1] for row in rows), rows)
    for leader in ranking.scored[:1]:
        yield from (Text(plain(text)) for text in findings.of_people(leader, leader.name))
    if curves := calibration.curves(ranking):
        metric, trials = ranking.headline[0], sorted({k for curve in curves for k in curve.steps})
        yield Text(
            f"{ranking.protocol}, calibrated on a person's first k trials: "
            f"mean {tally.title(metric)} on their later windows",
            style="bold",
        )
        scores = [{k: entry.score(metric) for k, entry in c.steps.items()} for c in curves]
        rows = [
            [curve.label, *(number(own.get(k)) for k in trials)]
            for curve, own in zip(curves, scores, strict=True)
        ]
        yield _grid(["Model", *(f"k = {k}" for k in trials)], rows)


def _heading(ranking: Ranking, adaptation: str) -> Text:
    data, subjects = ranking.data, len(ranking.subjects)
    words = ["SIMULATED data" if data["simulated"] else plain(data["name"]), ranking.protocol]
    words += [word for word in ranking.labels if word == "not cross-subject"]
    folds = max(entry.done["fold"].nunique() for entry in ranking.entries)
    over = count(folds, "fold") if subjects == 1 < folds else count(subjects, "subject")
    how = f"pooled over {over} [95% CI]" if ranking.pooled else f"mean ± SD over {over}"
    return Text(f"{', '.join([*words, adaptation])}: {how}", style="bold")


def _row(entry: Entry) -> list[str]:
    notes = ["optimistic"] * entry.optimistic
    notes += [f"{n} failed"] if (n := len(entry.folds) - len(entry.done)) else []
    if not entry.pooled:
        nulls = entry.subjects[list(entry.task.headline)].isna().sum()
        notes += [f"{n} null {tally.title(str(name))}" for name, n in nulls.items() if n]
    done = f"{len(entry.done)}/{entry.planned}"
    return [entry["model"], entry["variant"], *_scores(entry), done, ", ".join(notes)]


def _scores(sheet: Sheet) -> list[str]:
    return [
        cell_text(sheet.interval(m) if sheet.pooled else Spread(sheet.score(m), sheet.spread(m)))
        for m in sheet.task.headline
    ]
