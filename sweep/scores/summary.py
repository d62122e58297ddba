"""Summarises a ranking in a few sentences."""

from collections.abc import Iterator

from sweep.display.text import cell_text, count, listed, number
from sweep.scores import metrics, people, reliance
from sweep.scores.comparisons import Comparison
from sweep.scores.entries import Entry
from sweep.scores.rankings import Ranking
from sweep.scores.score_table import ScoreTable


def of_ranking(ranking: Ranking, family: list[Comparison]) -> Iterator[str]:
    if not ranking.scored:
        yield "Every fold failed."
        return
    leader, metric = ranking.scored[0], ranking.headline[0]
    estimates = [
        f"{metrics.metric_title(m)} {cell_text(leader.interval(m))}" for m in ranking.headline
    ]
    verb = "ranks first with" if len(ranking.scored) > 1 else "scores"
    over = f"{', pooled' * ranking.pooled} over {count(len(leader.names), 'subject')}"
    yield f"{leader.label} {verb} {listed(estimates)}{over}."
    # In regression, chance is a constant model's score, which the paired tests below cover.
    if "label" in leader.predictions:
        verdicts = [_against_chance(leader, m, ranking.chance[m]) for m in ranking.headline]
        yield f"Its {', and its '.join(verdicts)}."
    yield from of_people(leader, leader.name)
    yield from of_trials(leader.trials, leader.name)
    own = [c for c in family if c.pair.first is leader and c.metric == metric]
    if beaten := [c.pair.names[1] for c in own if c.established and c.first_leads]:
        yield f"It is better than {listed(beaten, 6)} in {metrics.metric_title(metric)}."
    if close := [c.pair.names[1] for c in own if c.pair.names[1] not in beaten]:
        yield f"Its lead over {listed(close, 6)} is not established."
    if needed := reliance.foremost(ranking.losses.get(leader, [])):
        parts = [f"{loss.phrase} ({number(loss.interval.mean)})" for loss in needed]
        criterion = metrics.metric_title(leader.task.criterion)
        yield f"Its {criterion} suffers most without {', and without '.join(parts)}."


def of_people(score_table: ScoreTable, name: str) -> Iterator[str]:
    if found := people.diagnoses(score_table):
        own = found[0]
        rates = (
            f" (sensitivity {number(own.sensitivity.mean)} for {own.positive}, "
            f"specificity {number(own.specificity.mean)})"
        )
        yield (
            f"With one decision per person, {name} gets {own.right:g} of {own.people} "
            f"right{rates * (len(found) == 1)}."
        )


def of_trials(trials: ScoreTable | None, name: str) -> Iterator[str]:
    if trials is not None:
        scores = [
            f"{metrics.metric_title(m)} {number(trials.score(m))}" for m in trials.task.headline
        ]
        yield f"With one decision per trial, {name} scores {listed(scores)}."


def _against_chance(entry: Entry, metric: str, chance: float) -> str:
    verdict = "above" if entry.beats(metric, chance) else "not shown to beat"
    return f"{metrics.metric_title(metric)} is {verdict} chance ({number(chance)})"
