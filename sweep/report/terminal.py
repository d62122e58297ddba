"""The table that ends a run."""

import pandas as pd
from rich import box
from rich.console import Group, RenderableType
from rich.table import Table
from rich.text import Text

from data.protocols import PROTOCOLS
from sweep.display.text import Spread, cell_text, count, plain
from sweep.record.study import Study
from sweep.scores import tally
from sweep.training.tasks import TASKS

_CAVEATS = {
    "adapted": "adapted: read the test subject's unlabelled signal; not comparable with strict.",
    "optimistic": "optimistic: the search saw subjects that were then tested.",
}


def summarise(study: Study) -> RenderableType:
    folds = study.folds()
    if folds.empty:
        return Text("No fold has ended yet.")
    parts: list[RenderableType] = []
    for protocol, tested in folds.groupby("protocol", sort=False):
        for adaptation in ("strict", "adapted"):
            if len(rows := tested[tested["adaptation"] == adaptation]):
                parts += [_heading(study, str(protocol), rows), _table(study, rows)]
    return Group(*parts, *(Text(plain(note)) for note in _notes(study, folds)))


def _heading(study: Study, protocol: str, rows: pd.DataFrame) -> Text:
    data = study.info["data"]
    units = tally.by_unit(rows, [])
    words = ["SIMULATED data" if data["simulated"] else plain(data["name"]), protocol]
    words += [] if PROTOCOLS[protocol].cross_subject else ["not cross-subject"]
    words += [rows["adaptation"].iloc[0]]
    over = count(len(units), str(units.index.name))
    return Text(f"{', '.join(words)}: mean ± SD over {over}", style="bold")


def _table(study: Study, rows: pd.DataFrame) -> Table:
    headline = list(TASKS[study.info["data"]["task"]].headline)
    planned = tally.planned_counts(study)
    lines = []
    for entry, own in rows.groupby(tally.ENTRY, sort=False):
        units, done = tally.by_unit(own, headline), own[own["state"] == "done"]
        notes = ["optimistic"] if own["optimistic"].any() else []
        notes += [f"{len(own) - len(done)} failed"] if len(done) < len(own) else []
        nulls = done.reindex(columns=headline).isna().sum()
        notes += [f"{n} null {tally.title(str(name))}" for name, n in nulls.items() if n]
        cells = [
            *own.iloc[0][["model", "variant"]],
            *(cell_text(Spread(units[name].mean(), units[name].std())) for name in headline),
            f"{len(done)}/{planned[entry]}",
            ", ".join(notes),
        ]
        lines.append((tally.sign(headline[0]) * units[headline[0]].mean(), cells))
    lines.sort(key=lambda line: (pd.isna(line[0]), -line[0]))
    titles = ["Model", "Settings", *map(tally.title, headline), "Folds"]
    titles += ["Notes"] if any(cells[-1] for _, cells in lines) else []
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False)
    for name in titles:
        table.add_column(name, overflow="fold", no_wrap=name not in ("Model", "Notes"))
    for _, cells in lines:
        table.add_row(*(Text(plain(cell)) for cell in cells[: len(titles)]))
    return table


def _notes(study: Study, folds: pd.DataFrame) -> list[str]:
    used = {word for row in folds.to_dict("records") for word in tally.caveats(row)}
    notes = [text for word, text in _CAVEATS.items() if word in used]
    for column, word in (("error", "failed"), ("undefined", "with a null score")):
        causes = folds[column].dropna().value_counts()
        notes += [f"{count(n, 'fold')} {word}: {cause}" for cause, n in causes.head(3).items()]
    if study.info["data"]["simulated"]:
        notes.append("These scores are from simulated data, and say nothing about real EEG.")
    return notes
