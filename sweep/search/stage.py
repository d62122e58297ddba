"""Runs the trials that a study still lacks."""

import logging
import tempfile
import warnings
from collections.abc import Callable
from typing import Any

from sweep.cluster.runtime import environment
from sweep.cluster.workers import Workers
from sweep.design.study import Design
from sweep.display.terminal import Progress, say
from sweep.record.study import Study
from sweep.search.arm import Arm
from sweep.search.clock import Clock

TUNE = {
    "TUNE_DISABLE_AUTO_CALLBACK_LOGGERS": "1",
    "TUNE_DISABLE_SIGINT_HANDLER": "1",
    "TUNE_DISABLE_STRICT_METRIC_CHECKING": "1",
    "TUNE_GLOBAL_CHECKPOINT_S": "86400",
    "RAY_CHDIR_TO_TRIAL_DIR": "0",
    "RAY_AIR_NEW_OUTPUT": "0",  # whose banner no verbosity turns off
}


def run_search(
    design: Design,
    study: Study,
    connect: Callable[[], Workers],
    clock: Clock,
    notify: Callable[[], None],
) -> None:
    arms = [Arm(search, design, study) for search in design.searches()]
    if clock.stopped_search:
        say(f"Search: it has had its time. Raise --minutes from {clock.minutes:g} to go on.")
        arms = [arm for arm in arms if not arm.ended]
    ended, waiting = sum(arm.ended for arm in arms), sum(arm.waiting for arm in arms)
    if not waiting:
        if ended:
            say(f"Search: all {ended} trials are done.")
        return
    workers = connect()
    clock.begin_search(arms, workers)
    most = "up to " if clock.minutes else ""
    say(f"Search: {most}{waiting} trials to run in {len(arms)} searches, by {design.metric}.")
    with environment(TUNE), warnings.catch_warnings(action="ignore"):
        _tune(design, arms, workers, clock, notify)
    clock.end_search()


def _tune(
    design: Design, arms: list[Arm], workers: Workers, clock: Clock, notify: Callable[[], None]
) -> None:
    from ray import tune

    from sweep.search.searcher import Pruner, Searcher
    from sweep.search.trainable import Context, Trial, request

    searcher = Searcher(design, arms, workers, clock)
    ended, waiting = sum(arm.ended for arm in arms), sum(arm.waiting for arm in arms)
    progress = Progress("trials", done=ended, total=ended + waiting, left=searcher.seconds_left)

    def on_end() -> None:
        progress.advance()
        notify()

    searcher.on_end = on_end

    class Recorder(tune.Callback):
        def on_trial_start(self, iteration: int, trials: Any, trial: Any, **info: Any) -> None:
            searcher.on_start(trial.trial_id)

        def on_step_end(self, iteration: int, trials: list[Any], **info: Any) -> None:
            searcher.record()
            progress.tick()

    jobs, judges = [design.trial_jobs(arm.id, {}) for arm in arms], [arm.judge for arm in arms]
    search, every = design.settings.search, design.settings.resources.checkpoint_seconds
    context = Context(workers.cohort, jobs, judges, search, design.metric, every)
    # Tune stages one trial at a time unless told otherwise, which fills a large cluster slowly.
    pending = max(1, workers.slots(workers.share(jobs[0][0])) // 2)
    logging.getLogger("ray.tune").setLevel(logging.CRITICAL)
    with (
        progress,
        tempfile.TemporaryDirectory() as unused,
        environment({"TUNE_MAX_PENDING_TRIALS_PG": str(pending)}),
    ):
        tune.run(
            tune.with_resources(tune.with_parameters(Trial, context=context), request),
            search_alg=searcher,
            scheduler=Pruner(searcher),
            callbacks=[Recorder()],
            num_samples=-1,
            reuse_actors=True,
            storage_path=unused,
            raise_on_failed_trial=False,
            verbose=0,
        )
