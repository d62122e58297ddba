"""What a reader must know before trusting a ranking."""

from collections.abc import Iterator

from sweep.display.text import count, listed, number
from sweep.scores import stats, tally
from sweep.scores.entries import Entry, Ranking

# A mean AUC this low is inverted, not merely poor.
_INVERTED_AUC = 0.4
_ONE_CLASS_SHARE = 0.98


def general(rankings: list[Ranking]) -> Iterator[str]:
    entries = [entry for ranking in rankings for entry in ranking.entries]
    if any(entry.data["simulated"] for entry in entries):
        yield (
            "Scores labelled simulated come from synthetic signals. They show that the pipeline "
            "works, and say nothing about real EEG."
        )
    if names := sorted({e.name for e in entries if e.folds["optimistic"].any()}):
        yield (
            f"The scores of {listed(names)} are optimistic: the search saw the subjects that were "
            "then tested. Set search.groups to 2 or more for a blind search."
        )
    if names := sorted({e.name for e in entries if e["adaptation"] == "adapted"}):
        yield (
            f"The scores of {listed(names)} are adapted: the test subject's unlabelled signal was "
            "read. They are ranked apart, and do not hold for a subject with no such recording."
        )


def of_ranking(ranking: Ranking) -> Iterator[str]:
    if len({entry.data["fingerprint"] for entry in ranking.entries}) > 1:
        yield (
            "The studies did not use the same windows. Their scores are paired by subject id, so "
            "a difference may come from the preparation and not from the model."
        )
    if len({frozenset(entry.subjects.index) for entry in ranking.scored}) > 1:
        yield (
            "Not every model was scored on the same subjects, so the means are not comparable. "
            "Each paired test uses the subjects that both models have."
        )
    for entry in ranking.entries:
        for text in (*_missing(entry), *_below_chance(entry), *_one_class(entry)):
            yield f"{entry.name}: {text}"
    for entry in ranking.defaults:
        for text in _missing(entry):
            yield f"{entry.name} with default settings: {text}"
    yield from _undefined(ranking)


def _missing(entry: Entry) -> Iterator[str]:
    failed = entry.folds[entry.folds["state"] != "done"]
    if len(failed):
        names = listed([str(name) for name in failed["fold"].unique()], 6)
        cause = str(failed["error"].iloc[0])[:300].rstrip(".")
        yield f"{count(len(failed), 'fold')} of {entry.planned} failed ({names}): {cause}."
    if waiting := entry.planned - len(entry.folds):
        yield f"{count(waiting, 'fold')} of {entry.planned} yet to run. Run the study again."


def _below_chance(entry: Entry) -> Iterator[str]:
    # A poor F1 may only be a biased threshold. A ranking that is worse than chance is suspect.
    if "auc" not in entry.subjects:
        return
    auc = stats.interval(entry.subjects["auc"])
    if auc.mean < _INVERTED_AUC or auc.high < 0.5:
        yield (
            f"its AUC of {number(auc.mean)} is far below chance. Check for labels that mean the "
            "opposite in some subjects, or for a class balance that differs between them."
        )


def _one_class(entry: Entry) -> Iterator[str]:
    if "predicted" not in entry.predictions or entry.predictions.empty:
        return
    folds = entry.predictions.groupby(["fold", "seed"])
    varied = folds["label"].nunique() > 1
    top = folds["predicted"].value_counts(normalize=True).groupby(["fold", "seed"]).max()
    stuck = int(((top >= _ONE_CLASS_SHARE) & varied).sum())
    if stuck and stuck >= len(top) / 4:
        yield (
            f"it predicts one class for (nearly) every window in {stuck} of "
            f"{count(len(top), 'fold')}. Its accuracy there only reflects the class balance."
        )


def _undefined(ranking: Ranking) -> Iterator[str]:
    for metric in ranking.headline:
        null = [entry.subjects.index[entry.subjects[metric].isna()] for entry in ranking.scored]
        if subjects := [name for name in ranking.subjects if any(name in own for own in null)]:
            yield (
                f"{tally.title(metric)} is undefined for {count(len(subjects), 'subject')} "
                f"({listed(subjects, 6)}), whose test windows are all of one class. "
                "They are left out of its means and tests."
            )
