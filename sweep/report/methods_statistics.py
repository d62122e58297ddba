"""The Methods' paragraph on the metrics, their intervals and the tests."""

from collections.abc import Iterator

from sweep.scores import pooling, stats, transfer_rate
from sweep.scores.entries import Entry
from sweep.scores.rankings import Ranking
from sweep.scores.score_table import one_class


def describe(rankings: list[Ranking]) -> Iterator[str]:
    entries = [entry for ranking in rankings for entry in ranking.scored]
    if not entries:
        return
    yield from _metrics(entries)
    if plain := [entry for entry in entries if not entry.pooled]:
        yield from _over_subjects(plain)
    if pooled := [entry for entry in entries if entry.pooled]:
        yield from _pooled(pooled)
    if len(entries) > 1 or any(ranking.defaults for ranking in rankings):
        yield from _pairs(plain=bool(plain), pooled=bool(pooled))
    yield (
        "Folds that share training data are not independent [@bengio2004], so the intervals may "
        "be too narrow, and the p-values too small."
    )


def _metrics(entries: list[Entry]) -> Iterator[str]:
    if any("f1" in entry.metrics for entry in entries):
        yield (
            "The main metrics were the macro-averaged F1 and the macro-averaged one-vs-rest area "
            "under the ROC curve (AUC). Accuracy, balanced accuracy, the Matthews correlation "
            "coefficient (MCC) and Cohen's kappa [@cohen1960] are also reported."
        )
    if any("rmse" in entry.metrics for entry in entries):
        yield (
            "The metrics were the root mean squared error (RMSE) and the sign agreement rate "
            "(SAGR), which is the share of predictions on the same side of 0.5 as the truth. Both "
            "were averaged over the targets."
        )
    if any(entry.trials for entry in entries):
        yield (
            "Scores are per window, except where they are said to be per trial: there, the outputs "
            "of a trial's windows were averaged first."
        )
    if times := sorted(set(filter(None, map(transfer_rate.decision_time, entries)))):
        seconds = " or ".join(f"{time:.3g}" for time in times)
        yield (
            "The information transfer rate [@wolpaw2002] was computed from each subject's balanced "
            f"accuracy per trial, assuming one decision every {seconds} s with no pause between "
            "trials, and was set to 0 below chance."
        )


def _over_subjects(entries: list[Entry]) -> Iterator[str]:
    repeated = any(len(entry.rounds) > len(entry.subjects) for entry in entries)
    yield (
        "Each subject's test windows were scored separately. Scores were averaged "
        + "within each subject over seeds, repeats and sessions, and then " * repeated
        + "over subjects, with 95% Student's t intervals."
    )
    if any("f1" in entry.metrics for entry in entries):
        yield (
            "A score was called above chance (1 / classes for F1, and 0.5 for AUC) if its whole "
            "interval was."
        )


def _pooled(entries: list[Entry]) -> Iterator[str]:
    widened = f"widened by a factor of {pooling.RESAMPLING_WIDENING:g}"
    mixed = any(len(one_class(entry.data)) < len(entry.data["subjects"]) for entry in entries)
    yield (
        "Where subjects had only one class, the test windows of all folds were pooled and scored "
        "together" + ", for each seed" * any(len(entry.seeds) > 1 for entry in entries) + "."
    )
    yield (
        f"Their 95% intervals are percentile intervals from {pooling.RESAMPLES:,} bootstrap "
        f"samples of people [@efron1979], stratified by class, and {widened} about the score to "
        "allow for the dependence between folds."
    )
    yield (
        f"Chance was tested by {pooling.RESAMPLES:,} permutations of the labels between people"
        + ", or of the classes within a person who had several," * mixed
        + " with the predictions held fixed (one-sided, at 2.5%), and with the null distribution "
        f"widened by a factor of {pooling.PERMUTATION_WIDENING:g}."
    )
    yield (
        "For one decision per person, their windows' probabilities were averaged. Accuracy, "
        "sensitivity and specificity then have exact intervals [@clopper1934], which are not "
        "widened."
    )


def _pairs(*, plain: bool, pooled: bool) -> Iterator[str]:
    yield (
        "Pairs of models were compared by a two-sided sign-flip permutation test [@nichols2002] on "
        f"the subjects' differences (exact up to {stats.EXACT_LIMIT} subjects, and otherwise with "
        f"{stats.RESAMPLES:,} random patterns) and by a paired t-test, with Holm's correction "
        "[@holm1979] within each table and metric." + " The effect size is Cohen's dz." * plain
    )
    if pooled:
        yield (
            "For pooled scores, a subject's difference is that of their jackknife pseudo-values, "
            f"whose spread was widened by the same factor of {pooling.RESAMPLING_WIDENING:g} in "
            "both tests and in the interval."
        )
