"""Reliance (permutation importance): the score lost when a region or a band is replaced."""

import math
from dataclasses import dataclass

from sweep.display.text import Interval
from sweep.scalp.regions import REGIONS
from sweep.scores import metrics, stats
from sweep.scores.entries import Entry
from sweep.scores.score_table import ScoreTable


@dataclass(frozen=True)
class Importance:
    """The loss in AUC, or the rise in RMSE. A higher value means more reliance on the part."""

    kind: str  # "region" or "band"
    part: str
    interval: Interval
    # The standard deviation over subjects, which is NaN for a pooled score.
    sd: float

    @property
    def phrase(self) -> str:
        return f"the {self.part} channels" if self.part in REGIONS else self.part


def losses(entry: Entry) -> list[Importance]:
    """The importance of each region and then of each band, or nothing if it was not measured."""
    table, metric = entry.gather("reliance.parquet", optional=True), entry.task.criterion
    if table.empty:
        return []
    whole, *without = (
        (key, ScoreTable(entry.data, rows, [metric], pooled=entry.pooled))
        for key, rows in table.groupby(["kind", "part"], sort=False)
    )
    found = []
    for (kind, part), score_table in without:
        each = metrics.sign(metric) * whole[1].less(score_table, metric)
        sd = float(each.std(ddof=1)) if len(each) > 1 and not entry.pooled else math.nan
        found.append(Importance(str(kind), str(part), stats.interval(each), sd))
    return [loss for loss in found if not math.isnan(loss.interval.mean)]


def foremost(found: list[Importance]) -> list[Importance]:
    """The most important region and band, if the loss without them is clearly above zero."""
    by_kind = ([loss for loss in found if loss.kind == kind] for kind in ("region", "band"))
    most = (max(own, key=lambda loss: loss.interval.mean) for own in by_kind if own)
    return [loss for loss in most if loss.interval.mean > 0.01 and not loss.interval.low <= 0]
