"""Exports a table as CSV, Markdown and LaTeX, escaping users' text for each format."""

import csv
import io
import re

from sweep.display.text import Cell, Interval, ScoreCell, Spread, inert, plain
from sweep.report.document import Table

_LATEX = {
    **{character: f"\\{character}" for character in "&%$#_{}"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    # After a line break these three would be read as its arguments.
    "[": "{[}",
    "]": "{]}",
    "*": "{*}",
    "±": r"$\pm$",
}


def as_csv(table: Table, labels: tuple[str, ...]) -> str:
    """Write unrounded numbers, one per cell. `labels` become a column, since CSV has no caption."""
    rows = [
        {name: value for item in row.items() for name, value in _split(*item).items()}
        for row in table.rows
    ]
    columns = list(dict.fromkeys(name for row in rows for name in row))
    if labels:
        columns.append("Note")
        rows = [row | {"Note": ", ".join(labels)} for row in rows]
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(map(inert, columns))
    writer.writerows([inert(row.get(name)) for name in columns] for row in rows)
    return text.getvalue()


def _split(column: str, cell: Cell) -> dict[str, object]:
    name = column.removesuffix(" [95% CI]")
    if isinstance(cell, Interval):
        return {name: cell.mean, f"{name} CI low": cell.low, f"{name} CI high": cell.high}
    if isinstance(cell, Spread):
        return {name: cell.mean, f"{name} SD": cell.sd}
    if isinstance(cell, ScoreCell):
        return {f"{name} {metric}": value for metric, value in cell.items()}
    return {name: cell}


def as_markdown(table: Table, labels: tuple[str, ...]) -> str:
    def line(cells: list[str]) -> str:
        return f"| {' | '.join(map(_markdown, cells))} |"

    rule = "|".join(":--" if text else "--:" for text in table.is_text)
    lines = [line(table.columns), f"|{rule}|", *map(line, table.text)]
    return "\n".join([*lines, "", _markdown(_caption(table, labels)), ""])


def _markdown(text: str) -> str:
    return re.sub(r"([\\`*_\[\]<>|&~$])", r"\\\1", plain(text))


def as_latex(table: Table, labels: tuple[str, ...]) -> str:
    def line(cells: list[str]) -> str:
        return " & ".join(map(_latex, cells)) + r" \\"

    alignment = "".join("l" if text else "r" for text in table.is_text)
    lines = [
        r"% Needs \usepackage{booktabs}",
        *(r"\begin{table}", r"\centering", rf"\caption{{{_latex(_caption(table, labels))}}}"),
        *(rf"\begin{{tabular}}{{{alignment}}}", r"\toprule", line(table.columns), r"\midrule"),
        *map(line, table.text),
        *(r"\bottomrule", r"\end{tabular}", r"\end{table}", ""),
    ]
    return "\n".join(lines)


def _latex(text: str) -> str:
    return plain(text).translate(str.maketrans(_LATEX))


def _caption(table: Table, labels: tuple[str, ...]) -> str:
    title = f"{table.title}. " if table.title else ""
    return title + table.caption + (f" ({', '.join(labels).capitalize()}.)" if labels else "")


FORMATS = {"csv": as_csv, "md": as_markdown, "tex": as_latex}
