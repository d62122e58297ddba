"""What a model loses when a region of the scalp or a band is taken away."""

import math
from dataclasses import dataclass

from sweep.display.text import Interval
from sweep.scalp.regions import REGIONS
from sweep.scores import metrics, stats
from sweep.scores.entries import Entry
from sweep.scores.score_table import ScoreTable


@dataclass(frozen=True)
class Importance:
    """In the task's criterion, AUC or RMSE. More means that the model needs the part more."""

    kind: str  # "region" or "band"
    part: str
    interval: Interval
    # Over subjects. A pooled score has none.
    sd: float

    @property
    def phrase(self) -> str:
        return f"the {self.part} channels" if self.part in REGIONS else self.part


def losses(entry: Entry) -> list[Importance]:
    """Regions, then bands from the lowest. Empty unless it was measured."""
    table, metric = entry.gather("reliance.parquet"), entry.task.criterion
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
    """The region and the band that matter most, if their loss is shown."""
    by_kind = ([loss for loss in found if loss.kind == kind] for kind in ("region", "band"))
    most = (max(own, key=lambda loss: loss.interval.mean) for own in by_kind if own)
    return [loss for loss in most if loss.interval.mean > 0.01 and not loss.interval.low <= 0]
