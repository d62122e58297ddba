"""The report's parts on artefacts: the controls, and what each model relies on."""

from collections.abc import Iterator

from sweep.display.text import Cell, Spread, listed
from sweep.report import reliance_plots
from sweep.report.document import Block, Figure, Statements, Table
from sweep.scalp.regions import regions
from sweep.scores import metrics
from sweep.scores.controls import ARTEFACTS
from sweep.scores.rankings import Ranking

_DRAWN = 8


def controls(ranking: Ranking) -> Iterator[Block]:
    own, leader = ranking.controls, ranking.scored[0]
    if not own.ran:
        how = (
            "To add that, run the study again with evaluate.controls=true. No network is retrained."
        )
        yield Statements("Controls", [f"It was not tested what artefacts alone would score. {how}"])
        return
    rows: list[dict[str, Cell]] = [
        {
            "Control": name,
            "Reads only": ARTEFACTS[name].reads,
            **{
                f"{metrics.metric_title(m)} [95% CI]": score_table.interval(m)
                for m in ranking.headline
            },
            "Share of the margin": own.share(score_table, leader),
        }
        for name, score_table in own.score_tables.items()
    ]
    caption = (
        "Linear models that see only an artefact's features, on the same folds. The share is "
        f"a control's margin over chance in {metrics.metric_title(own.metric)}, "
        f"divided by that of {leader.name}. "
        "A high share shows that an artefact would suffice, not that a model used it."
    )
    yield Table("controls", "Controls", caption, rows)
    if omissions := list(own.omissions()):
        yield Statements("" if rows else "Controls", omissions)


def of_models(ranking: Ranking) -> Iterator[Block]:
    if not ranking.losses:
        return
    metric, channels = ranking.scored[0].task.criterion, ranking.data["channels"]
    axis = f"{'Loss' if metrics.sign(metric) > 0 else 'Rise'} in {metrics.metric_title(metric)}"
    panels = [
        reliance_plots.Panel(entry.label, entry.data["channels"], losses)
        for entry, losses in list(ranking.losses.items())[:_DRAWN]
    ]
    caption = (
        f"{axis} on a sample of the test windows, when a region or a band is replaced by that of "
        "a random training window. Lines are 95% confidence intervals over subjects. "
        "Information that two parts share may show in neither. No choice depended on this measure."
    )
    caption += f" The best {_DRAWN} are drawn." * (len(ranking.losses) > _DRAWN)
    svg = reliance_plots.reliance(panels, axis, ", ".join(ranking.labels))
    yield Figure("reliance", "What the models rely on", caption, svg)
    members = {name: [channels[c] for c in own] for name, own in regions(channels).items()}
    rows: dict[tuple[str, str], dict[str, Cell]] = {}
    for entry, losses in ranking.losses.items():
        for loss in losses:
            named = listed(members.get(loss.part, []), 8) if loss.kind == "region" else "all"
            row = rows.setdefault((loss.kind, loss.part), {"Without": loss.part, "Channels": named})
            spread = Spread(loss.interval.mean, loss.sd)
            row[entry.label] = loss.interval if ranking.pooled else spread
    how = (
        "pooled, with its 95% interval over people" if ranking.pooled else "mean ± SD over subjects"
    )
    yield Table("reliance", "Reliance in numbers", f"{axis}: {how}.", [*rows.values()], folded=True)
