"""The report's section on one ranking."""

from collections.abc import Iterator

import pandas as pd

from data.protocols import PROTOCOLS
from sweep.display.canvas import COLOURS
from sweep.display.text import cell_text, count, listed, number
from sweep.report import contrasts, plots, series, tables
from sweep.report.document import Block, Figure, Section, Table
from sweep.scores import comparisons, stats, tally
from sweep.scores.entries import Entry, Ranking

_SPREAD = "Mean ± SD over subjects."


def section(ranking: Ranking) -> Section:
    family = comparisons.compare(comparisons.all_pairs(ranking), ranking.headline)
    blocks = list(_ranked(ranking))
    if ranking.scored:
        blocks += contrasts.among_models(ranking, family)
        blocks += [*_metrics(ranking), *_subjects(ranking), *_errors(ranking), *_training(ranking)]
    return Section(
        name=ranking.title,
        title=f"Results: {ranking.title}",
        lead=PROTOCOLS[ranking.protocol].description,
        blocks=[block for block in blocks if not isinstance(block, Table) or block.rows],
        labels=ranking.labels,
        findings=list(_findings(ranking, family)),
    )


def _findings(ranking: Ranking, family: list[comparisons.Comparison]) -> Iterator[str]:
    if not ranking.scored:
        yield "Every fold failed."
        return
    leader, metric = ranking.scored[0], ranking.headline[0]
    estimates = [
        f"{tally.title(m)} {cell_text(stats.interval(leader.subjects[m]))}"
        for m in ranking.headline
    ]
    verb = "ranks first with" if len(ranking.scored) > 1 else "scores"
    over = count(len(leader.subjects), "subject")
    yield f"{leader.label} {verb} {listed(estimates)} over {over}."
    # Where chance is a model's score, the paired test below speaks for it.
    if "label" in leader.predictions:
        verdicts = [_against_chance(leader, m, ranking.chance[m]) for m in ranking.headline]
        yield f"Its {', and its '.join(verdicts)}."
    own = [c for c in family if c.pair.first is leader and c.metric == metric]
    if beaten := [c.pair.names[1] for c in own if c.established and c.first_leads]:
        yield f"It is better than {listed(beaten, 6)} in {tally.title(metric)}."
    if close := [c.pair.names[1] for c in own if c.pair.names[1] not in beaten]:
        yield f"Its lead over {listed(close, 6)} is not established."


def _against_chance(entry: Entry, metric: str, chance: float) -> str:
    clear = stats.interval(entry.subjects[metric]).low > chance
    verdict = "above" if clear else "not shown to beat"
    return f"{tally.title(metric)} is {verdict} chance ({number(chance)})"


def _ranked(ranking: Ranking) -> Iterator[Block]:
    chance = (
        "Chance is the most that a guess can expect: an AUC of 0.5 and a macro F1 of 1 / classes "
        "(if each subject has one class, the largest class's share of the subjects)."
        if "f1" in ranking.chance
        else "Chance is the score of the model that predicts a constant." * bool(ranking.chance)
    )
    caption = (
        f"Means over subjects with 95% confidence intervals, ranked by "
        f"{tally.title(ranking.headline[0])}. {chance}"
    )
    yield Table("ranking", "Ranking", caption, tables.ranked(ranking))
    if ranking.scored:
        panels = {
            tally.title(m): [
                (e.subjects[m].to_numpy(), stats.interval(e.subjects[m])) for e in ranking.scored
            ]
            for m in ranking.headline
        }
        levels = {tally.title(metric): level for metric, level in ranking.chance.items()}
        names = [entry.label for entry in ranking.scored]
        caption = "Means with 95% confidence intervals. Faint points are subjects."
        caption += " The dashed line is chance." * bool(levels)
        yield Figure("ranking", "", caption, plots.forest(names, panels, levels, _note(ranking)))
    caption = (
        "Each fold scored on all its windows together, as in folds.parquet and MLflow: mean ± SD "
        "over folds. Everywhere else in this report, each subject's windows are scored apart."
    )
    yield Table("folds", "Scores by fold", caption, tables.by_fold(ranking))


def _metrics(ranking: Ranking) -> Iterator[Block]:
    yield Table("metrics", "All metrics", _SPREAD, tables.all_metrics(ranking))
    output = "class" if "f1" in ranking.headline else "target"
    for metric in ranking.headline:
        title = f"{tally.title(metric)} by {output}"
        yield Table(f"{metric} by {output}", title, _SPREAD, tables.by_output(ranking, metric))
    caption = (
        "A round is one seed of one repeat or session. Rounds are averaged within a subject "
        "first, and the best is never taken. Over seeds: mean ± SD of the seeds' means."
    )
    yield Table("rounds", "Seeds and repeats", caption, tables.rounds(ranking))


def _subjects(ranking: Ranking) -> Iterator[Block]:
    shown, limit = _drawn(ranking)
    panels = {
        metric: pd.DataFrame({e.label: e.subjects[metric] for e in shown}).reindex(ranking.subjects)
        for metric in ranking.headline
    }
    svg = plots.by_subject(panels, ranking.chance, _note(ranking))
    yield Figure("subjects", "Subjects", f"Each subject's scores.{limit}", svg)
    rows = tables.by_subject(ranking)
    caption = f"{' / '.join(map(tally.title, ranking.headline))} by subject and model."
    caption += " n/a is undefined, failed or not yet run."
    yield Table("subjects", "", caption, rows, folded=len(rows) > 40)


def _errors(ranking: Ranking) -> Iterator[Block]:
    (shown, limit), note = _drawn(ranking), _note(ranking)
    if "label" not in shown[0].predictions:
        svg = plots.agreements({entry.label: series.agreement(entry) for entry in shown}, note)
        caption = f"A sample of the test windows, on the targets' scale of 0 to 1.{limit}"
        yield Figure("agreement", "Predicted against true", caption, svg)
        return
    shares = {entry.label: series.confusion(entry) for entry in shown}
    svg = plots.confusions(shares, ranking.data["outputs"], note)
    caption = f"The test windows of all folds. Each row sums to 1.{limit}"
    yield Figure("confusion", "Confusion matrices", caption, svg)
    curves = {entry.label: series.roc(entry) for entry in shown}
    if any(curve is not None for curve in curves.values()):
        by_subject = shown[0].subjects["auc"].notna().any()
        how = "and then over subjects" if by_subject else "with all subjects' windows pooled"
        caption = f"One class against the rest, averaged over classes {how}.{limit}"
        yield Figure("roc", "ROC curves", caption, plots.roc(curves, note))


def _training(ranking: Ranking) -> Iterator[Block]:
    shown, limit = _drawn(ranking)
    curves = {entry.label: series.learning(entry) for entry in shown}
    titles = {"train_loss": "Training loss"} | {
        f"val_{m}": f"Validation {tally.title(m)}" for m in ("loss", *ranking.headline)
    }
    titles = {
        name: text for name, text in titles.items() if any(name in c for c in curves.values())
    }
    if titles:
        caption = f"Means over folds, for as long as half of them were still training.{limit}"
        caption += " The refit is not drawn." * any(entry.refitted for entry in shown)
        svg = plots.learning(curves, titles, _note(ranking))
        yield Figure("learning", "Learning curves", caption, svg)
    caption = "Ranges over folds, and the mean time that one took to train."
    if any(entry.refitted for entry in ranking.scored):
        caption += " The time includes the refit, and the epochs do not."
    yield Table("cost", "Size and time", caption, tables.cost(ranking))


def _drawn(ranking: Ranking) -> tuple[list[Entry], str]:
    """The entries that one figure can tell apart, and what its caption must then say."""
    shown = ranking.scored[: len(COLOURS)]
    return shown, f" The best {len(shown)} are drawn." * (len(shown) < len(ranking.scored))


def _note(ranking: Ranking) -> str:
    return ", ".join(ranking.labels)
