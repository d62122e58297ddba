"""Runs the folds that a study still lacks, and records each as it ends."""

from collections.abc import Callable

from sweep.cluster.connection import Connection
from sweep.cluster.failures import Failure
from sweep.design.study import Design
from sweep.display.terminal import Progress, say
from sweep.evaluation.controls import record_controls
from sweep.evaluation.plan import Fold
from sweep.evaluation.results import (
    record_calibrated,
    record_failure,
    record_mixture,
    record_outcome,
    record_reliance,
)
from sweep.record.study import Study


def run_evaluation(
    design: Design,
    folds: list[Fold],
    study: Study,
    connect: Connection,
    notify: Callable[[], None],
) -> None:
    folds = [needed for fold in folds for needed in fold.needs()]
    trained = {fold.key: fold for fold in folds if not fold.members}
    pending = [fold for fold in trained.values() if not study.is_done(fold.key)]
    if pending:
        _train(design, pending, len(trained), study, connect, notify)
    else:
        say(f"Evaluation: all {len(trained)} folds are done.")
    for fold in folds:
        if not fold.members or study.is_done(fold.key):
            continue
        if "calibration" in fold.row:
            record_calibrated(study, design.cohort, fold, max(design.settings.evaluate.calibration))
        else:
            record_mixture(study, design.cohort, fold)
    _examine(design, [fold for fold in folds if study.is_done(fold.key)], study)


def _examine(design: Design, done: list[Fold], study: Study) -> None:
    """Run the controls, and measure reliance where no worker did."""
    if done and design.settings.evaluate.controls:
        record_controls(design, study)
    failed = set()
    for fold in done:
        label = fold.row["model"]
        if fold.examined and label not in failed and not study.reliance(fold.key).exists():
            try:
                record_reliance(study, design.cohort, fold)
            except Exception as error:  # A user's network fails in ways of its own.
                failed.add(label)
                say(f"Warning: what {label} relies on was not measured ({error!s:.200}).")


def _train(
    design: Design,
    pending: list[Fold],
    total: int,
    study: Study,
    connect: Connection,
    notify: Callable[[], None],
) -> None:
    from sweep.evaluation.group import FoldGroup

    for fold in pending:
        (study.fold_dir(fold.key) / "result.json").unlink(missing_ok=True)  # a failure
    cost = _costs(pending, study)
    # The longest go first, so that no worker idles behind one of them at the end.
    group = FoldGroup(sorted(pending, key=lambda fold: -cost[fold.key]), study, connect)
    resumed = sum(study.checkpoint(fold.key).exists() for fold in pending)
    note = f", {resumed} of them from a checkpoint" if resumed else ""
    say(f"Evaluation: {len(pending)} folds to run{note}.")
    done = total - len(pending)
    with Progress("folds", done=done, total=total, left=group.seconds_left) as progress:
        for ended in group:
            if ended is None:
                progress.tick()
                continue
            fold, outcome = ended
            if isinstance(outcome, Failure):
                record_failure(study, design.cohort, fold, outcome.message)
            else:
                record_outcome(study, design.cohort, fold, outcome)
            progress.advance()
            notify()


def _costs(folds: list[Fold], study: Study) -> dict[str, float]:
    """Each fold's relative cost, from its size and its model's speed in the search."""
    trials = study.trials()
    speeds = (trials["seconds"] / trials["epochs"].astype(float)).groupby(trials["model"]).median()
    known = speeds.dropna().to_dict()
    fallback = min(known.values(), default=1.0)
    return {fold.key: known.get(fold.row["model"], fallback) * fold.job.work() for fold in folds}
