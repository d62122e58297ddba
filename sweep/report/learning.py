"""The report's learning curves, whose entries stand apart from every ranking."""

from collections.abc import Iterator, Sequence

import numpy as np
from matplotlib.figure import Figure as Canvas
from matplotlib.ticker import NullLocator

from sweep.display.canvas import COLOURS, MARKERS, as_svg, blank, legend
from sweep.display.text import Cell, listed
from sweep.record.study import Study
from sweep.report.document import Figure, ReportSection, Statements, Table
from sweep.scores import learning
from sweep.scores.learning import LearningCurve
from sweep.scores.metrics import metric_title
from sweep.scores.rankings import Ranking


def sections(ranking: Ranking) -> Iterator[ReportSection]:
    if not (curves := learning.curves(ranking)):
        return
    name, headline = ranking.title.replace(", strict", ""), ranking.headline
    warnings = dict.fromkeys(text for curve in curves for text in curve.warnings())
    caption = (
        "Bars are 95% confidence intervals over test subjects. A dashed line is a model's score "
        f"with all subjects{', and the dotted line is chance' * bool(ranking.chance)}."
    )
    svg = _draw(curves[: len(COLOURS)], ranking)
    rows = [row for curve in curves for row in _rows(curve, headline)]
    yield ReportSection(
        name=f"learning curve {name}",
        title=f"Learning curve: {name}",
        lead="Each fold was trained again on nested subsets of its training subjects, and tested "
        "on the same windows as in the ranking. These entries are not ranked, and the curve says "
        f"nothing about more subjects than it shows. {' '.join(warnings)}".strip(),
        blocks=[
            Figure("curve", "", caption, svg),
            Statements(
                "Did the last step still gain?",
                [curve.verdict() for curve in curves[:12]],
            ),
            Table(
                "scores",
                "Scores by number of training subjects",
                "A gain is the improvement on the line above, paired by test subject.",
                rows,
                folded=len(rows) > 15,
            ),
        ],
        labels=ranking.labels,
        summary=list(learning.summary(ranking)),
    )


def methods(study: Study, *, stops_early: bool) -> Iterator[str]:
    """Describe the learning curves. `stops_early` says whether any of their models did."""
    if sizes := sorted(
        {row["train_subjects"] for row in study.planned() if "train_subjects" in row}
    ):
        yield (
            f"For the learning curves, each fold was trained again with unchanged settings on "
            f"nested random subsets of {listed(list(map(str, sizes)))} of its training subjects, "
            "stratified by class where subjects had one."
        )
        if stops_early:
            yield (
                "A model that stops early also read the fold's remaining validation subjects, but "
                "was not refitted on them."
            )


def _rows(curve: LearningCurve, headline: Sequence[str]) -> Iterator[dict[str, Cell]]:
    for size, entry in (*curve.steps.items(), (None, curve.whole)):
        row: dict[str, Cell] = {"Model": curve.whole.label, "Subjects": str(size or "all")}
        for metric in headline:
            row[f"{metric_title(metric)} [95% CI]"] = entry.interval(metric)
            row[f"Gain in {metric_title(metric)} [95% CI]"] = curve.gain(size, metric) or ""
        yield row


@as_svg
def _draw(curves: Sequence[LearningCurve], ranking: Ranking) -> Canvas:
    figure, headline = blank(3.8, ", ".join(ranking.labels)), ranking.headline
    sizes = sorted({size for curve in curves for size in curve.steps})
    for ax, metric in zip(figure.subplots(1, len(headline)), headline, strict=True):
        lines = []
        for place, (curve, colour) in enumerate(zip(curves, COLOURS, strict=False)):
            x = np.array(list(curve.steps)) * 1.03 ** (place - (len(curves) - 1) / 2)
            mean, low, high = np.array([entry.interval(metric) for entry in curve.steps.values()]).T
            ax.axhline(curve.whole.score(metric), color=colour, ls="--", lw=1, alpha=0.7)
            ax.vlines(x, low, high, colour, lw=1.2, alpha=0.5)
            lines += ax.plot(x, mean, "-", marker=MARKERS[place], color=colour, ms=5)
        if metric in ranking.chance:
            ax.axhline(ranking.chance[metric], color="grey", ls=":", lw=1.2)
        ax.set(xscale="log", xlabel="Training subjects", ylabel=metric_title(metric))
        ax.set_xticks(sizes, map(str, sizes))
        ax.xaxis.set_minor_locator(NullLocator())
        ax.grid(axis="y")
    legend(figure, lines, [curve.whole.label for curve in curves])
    return figure
