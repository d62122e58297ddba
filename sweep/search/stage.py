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
from sweep.search.model_search import ModelSearch
from sweep.search.time_budget import TimeBudget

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
    budget: TimeBudget,
    notify: Callable[[], None],
) -> None:
    model_searches = [ModelSearch(search, design, study) for search in design.searches()]
    if budget.stopped_search:
        say(f"Search: it has had its time. Raise --minutes from {budget.minutes:g} to go on.")
        model_searches = [model_search for model_search in model_searches if not model_search.ended]
    ended, waiting = (
        sum(model_search.ended for model_search in model_searches),
        sum(model_search.waiting for model_search in model_searches),
    )
    if not waiting:
        if ended:
            say(f"Search: all {ended} trials are done.")
        return
    workers = connect()
    budget.begin_search(model_searches, workers)
    most = "up to " if budget.minutes else ""
    say(
        f"Search: {most}{waiting} trials to run in {len(model_searches)} searches, "
        f"by {design.metric}."
    )
    with environment(TUNE), warnings.catch_warnings(action="ignore"):
        _tune(design, model_searches, workers, budget, notify)
    budget.end_search()


def _tune(
    design: Design,
    model_searches: list[ModelSearch],
    workers: Workers,
    budget: TimeBudget,
    notify: Callable[[], None],
) -> None:
    from ray import tune

    from sweep.search.searcher import Pruner, Searcher
    from sweep.search.trainable import Context, TrialTrainable, request

    searcher = Searcher(design, model_searches, workers, budget)
    ended, waiting = (
        sum(model_search.ended for model_search in model_searches),
        sum(model_search.waiting for model_search in model_searches),
    )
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

    jobs, scorers = (
        [design.trial_jobs(model_search.id, {}) for model_search in model_searches],
        [model_search.scorer for model_search in model_searches],
    )
    search, every = design.settings.search, design.settings.resources.checkpoint_seconds
    context = Context(workers.cohort, jobs, scorers, search, design.metric, every)
    # Tune stages one trial at a time unless told otherwise, which fills a large cluster slowly.
    pending = max(1, workers.slots(workers.allocate(jobs[0][0])) // 2)
    logging.getLogger("ray.tune").setLevel(logging.CRITICAL)
    with (
        progress,
        tempfile.TemporaryDirectory() as unused,
        environment({"TUNE_MAX_PENDING_TRIALS_PG": str(pending)}),
    ):
        tune.run(
            tune.with_resources(tune.with_parameters(TrialTrainable, context=context), request),
            search_alg=searcher,
            scheduler=Pruner(searcher),
            callbacks=[Recorder()],
            num_samples=-1,
            reuse_actors=True,
            storage_path=unused,
            raise_on_failed_trial=False,
            verbose=0,
        )
