"""The report and the terminal summary: views of one or several study folders."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from rich.console import RenderableType

    from sweep.record.study import Study

__all__ = ["ranking_html", "summary", "write"]


def write(studies: Sequence["Study"], out: Path | None = None) -> Path:
    """Write the report, with `tables/` and `figures/` beside it, and return the page's path.

    `out` is a folder or an .html file. By default one study's report goes into its own folder,
    and a comparison of several into `comparison/` beside the first.
    """
    from sweep.report.files import write_report

    return write_report(studies, out)


def summary(study: "Study") -> "RenderableType":
    """The ranking and its warnings, for the terminal."""
    from sweep.report.terminal import summarise

    return summarise(study)


def ranking_html(study: "Study") -> str:
    """The ranking and its warnings as a small piece of HTML, for a notebook."""
    from sweep.report.notebook import render

    return render(study)
