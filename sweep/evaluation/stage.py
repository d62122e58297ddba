"""Runs the folds that a study still lacks, and records each as it ends."""

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterator
from contextlib import nullcontext
from statistics import median

from sweep.cluster.failures import Failure
from sweep.design.study import Design
from sweep.display.estimate import Work
from sweep.display.terminal import Progress, say
from sweep.evaluation import in_process
from sweep.evaluation.controls import control_tasks, record_controls
from sweep.evaluation.plan import Fold
from sweep.evaluation.results import (
    record_calibrated,
    record_failure,
    record_mixture,
    record_outcome,
    record_reliance,
)
from sweep.evaluation.task import FoldJob
from sweep.record.study import Study
from sweep.scheduling.execution import TaskSpec
from sweep.scheduling.loop import FixedQueue, JobEvent, dispatch
from sweep.scheduling.simulation import pace_of
from sweep.scheduling.worker_pool import WorkerPool


def run_evaluation(
    design: Design,
    folds: list[Fold],
    study: Study,
    pool: WorkerPool,
    notify: Callable[[], None],
) -> None:
    folds = [needed for fold in folds for needed in fold.needs()]
    trained = {fold.key: fold for fold in folds if not fold.members}
    pending = [fold for fold in trained.values() if not study.is_done(fold.key)]
    if pending:
        resumed = sum(study.checkpoint(fold.key).exists() for fold in pending)
        note = f", {resumed} of them from a checkpoint" if resumed else ""
        say(f"Evaluation: {len(pending)} folds to run{note}.")
    else:
        say(f"Evaluation: all {len(trained)} folds are done.")
    _run_jobs(design, pending, len(trained), study, pool, notify)
    for fold in folds:
        if not fold.members or study.is_done(fold.key):
            continue
        if "calibration" in fold.row:
            record_calibrated(study, design.cohort, fold, max(design.settings.evaluate.calibration))
        else:
            record_mixture(study, design.cohort, fold)
    _examine(design, [fold for fold in folds if study.is_done(fold.key)], study)


def _examine(design: Design, done: list[Fold], study: Study) -> None:
    """Measure reliance where no worker did."""
    failed = set()
    for fold in done:
        label = fold.row["model"]
        if fold.examined and label not in failed and not study.reliance(fold.key).exists():
            try:
                record_reliance(study, design.cohort, fold)
            except (Exception, SystemExit) as error:  # A user's network fails in its own ways.
                failed.add(label)
                say(f"Warning: what {label} relies on was not measured ({error!s:.200}).")


def _run_jobs(
    design: Design,
    pending: list[Fold],
    total: int,
    study: Study,
    pool: WorkerPool,
    notify: Callable[[], None],
) -> None:
    """Train the pending folds, and fit the controls in the slots that they leave free."""
    folds = {fold.key: fold for fold in _in_order(pending, study)}
    tasks: dict[Hashable, TaskSpec] = {}
    for key, fold in folds.items():
        (study.fold_dir(key) / "result.json").unlink(missing_ok=True)  # a failure
        run = FoldJob(fold.job, fold.examined)
        tasks[key] = TaskSpec(str(fold), _work(fold), run, fold.job, study.checkpoint(key))
    controls = {
        protocol: control_tasks(design, protocol)
        for protocol in design.plans
        if design.settings.evaluate.controls and not study.controls(protocol).exists()
    }
    tasks |= {(p, place): task for p, own in controls.items() for place, task in enumerate(own)}
    queue, done, fitted = FixedQueue(tasks), total - len(pending), {}

    def run_all() -> Iterator[list[JobEvent]]:
        if in_process.suits(tasks.values(), pool.connect):
            yield from in_process.run(queue.waiting, tasks.__getitem__, pool.connect)
        if queue.waiting:
            pool.begin_stage(tasks.__getitem__, tuning=False)
            yield from dispatch(queue, pool)

    def seconds_left() -> float | None:
        return pool.seconds_left(tasks[job].work for job in queue.waiting if job in folds)

    progress, failed = Progress("folds", done=done, total=total, left=seconds_left), 0
    with progress if pending else nullcontext():
        for events in run_all():
            for job, outcome, _ in events:
                if isinstance(outcome, Failure):
                    outcome.announce(tasks[job].name)
                if job not in folds:
                    fitted[job] = outcome
                    continue
                if isinstance(outcome, Failure):
                    record_failure(study, design.cohort, folds[job], outcome.message)
                    failed += 1
                else:
                    record_outcome(study, design.cohort, folds[job], outcome)
                done += 1
                notify()
            progress.update(done, total)
    # The controls are written once, and the data and the splits are fixed only by a finished fold.
    for protocol, own in controls.items():
        tables = [fitted[protocol, place] for place in range(len(own))]
        if failed < total and not any(isinstance(table, Failure) for table in tables):
            record_controls(study, protocol, tables)


def _work(fold: Fold) -> Work:
    return Work(fold.row["model"], fold.row["params"], fold.job.work())


def _in_order(folds: list[Fold], study: Study) -> list[Fold]:
    """The longest go first, so that no worker idles behind one of them at the end.

    Ahead of them goes one fold of each kind, which times that kind and shows whether it fails.
    """
    cost = _costs(folds, study) if folds else {}
    folds = sorted(folds, key=lambda fold: -cost[fold.key])
    firsts = {(fold.row["model"], fold.row["params"]): fold.key for fold in reversed(folds)}
    return sorted(folds, key=lambda fold: firsts[fold.row["model"], fold.row["params"]] != fold.key)


def _costs(folds: list[Fold], study: Study) -> dict[str, float]:
    """Each fold's relative cost, from its size and the speed of its trial or else of its model."""
    paces: dict[tuple[object, ...], list[float]] = defaultdict(list)
    for search, stored in study.optuna_studies().items():
        for trial in stored.get_trials(deepcopy=False):
            if pace := pace_of(trial):
                paces[search[:1]].append(pace)
                paces[*search, trial.number].append(pace)
    fastest = [min(map(median, paces.values()), default=1.0)]

    def cost(fold: Fold) -> float:
        row, label = fold.row, fold.row["model"].partition("+")[0]
        own = paces.get((label, row["protocol"], row["group"], row.get("trial")))
        return median(own or paces.get((label,)) or fastest) * fold.job.work()

    return {fold.key: cost(fold) for fold in folds}
