"""Feeds all of a study's searches to one Tune run, so that no worker idles between them."""

import json
import math
import pickle
from collections.abc import Callable
from contextlib import redirect_stdout, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import optuna
from ray import tune
from ray.tune.schedulers import FIFOScheduler

from data.errors import InputError
from sweep.cluster.failures import LOST, Attempt, Failure
from sweep.cluster.workers import Workers
from sweep.design.study import Design
from sweep.display.estimate import Estimate, Work
from sweep.record.storage import write_bytes
from sweep.record.trials import DRAWN, preset_of
from sweep.search.model_search import ModelSearch
from sweep.search.time_budget import TimeBudget


@dataclass
class _RunningTrial:
    model_search: ModelSearch
    trial: optuna.Trial
    params: dict[str, Any]
    attempt: Attempt
    pruned: bool = False
    started: bool = False
    resumed: bool = False

    @property
    def work(self) -> Work:
        """Draws are pruned far more often than presets, so the two are timed apart."""
        return Work(self.model_search.id[0], preset_of(self.trial) == DRAWN)


class Searcher(tune.search.Searcher):
    """`on_end` is called whenever a trial has been recorded."""

    def __init__(
        self,
        design: Design,
        model_searches: list[ModelSearch],
        workers: Workers,
        budget: TimeBudget,
    ) -> None:
        super().__init__()
        self.on_end: Callable[[], None] = lambda: None
        self._design, self._model_searches, self._workers = design, model_searches, workers
        self._estimate = Estimate()
        self._allocations = {
            model_search.id: workers.allocate(design.trial_jobs(model_search.id, {})[0])
            for model_search in model_searches
        }
        self._budget = budget
        self._unsaved: list[tuple[_RunningTrial, bytes]] = []
        self._open: dict[str, _RunningTrial] = {}
        self._again: list[_RunningTrial] = []
        self._ended: list[tuple[_RunningTrial, dict[str, Any]]] = []

    def suggest(self, trial_id: str) -> dict[str, Any] | str | None:  # type: ignore[override]
        self.record()
        if len(self._open) >= (self._workers.resources.parallel or math.inf):
            return None
        entry = self._again.pop(0) if self._again else self._next()
        if entry is None:
            return None if self._open else self.FINISHED
        request = entry.attempt.allocation.request
        # Ray can neither choose among places nor keep count of one GPU, so a trial waits here.
        places, taken = (
            self._workers.places(request),
            [e.attempt.allocation for e in self._open.values()],
        )
        plain = len(places) == 1 and places[0].gpu is None
        allocation = places[0] if plain else self._workers.place(request, taken)
        if allocation is None:
            self._again.insert(0, entry)
            return None
        self._open[trial_id] = entry
        saved = entry.model_search.checkpoint(entry.trial)
        entry.attempt.allocation, entry.started, entry.resumed = allocation, False, saved.exists()
        return {
            "checkpoint": saved.read_bytes() if entry.resumed else None,
            "search": self._model_searches.index(entry.model_search),
            "params": json.dumps(entry.params),
            "allocation": allocation,
        }

    def _next(self) -> _RunningTrial | None:
        while ready := [
            model_search
            for model_search in self._model_searches
            if model_search.ready and model_search.running < self._width(model_search)
        ]:
            model_search = max(
                ready, key=lambda model_search: (-model_search.running, model_search.waiting)
            )
            if not self._budget.admits(model_search):
                model_search.skip()
                continue
            trial = model_search.ask()
            label, protocol, group = model_search.id
            name = f"Trial {trial.number} of {label} ({protocol}, group {group})"
            try:
                job = self._design.trial_jobs(model_search.id, trial.user_attrs["settings"])[0]
                return _RunningTrial(
                    model_search, trial, job.params, Attempt(name, self._workers.allocate(job))
                )
            except (InputError, ValueError) as error:  # drawn settings that cannot run
                entry = _RunningTrial(
                    model_search, trial, {}, Attempt(name, self._allocations[model_search.id])
                )
                self._record_result(entry, {"failure": Failure(str(error))})
        return None

    def _width(self, model_search: ModelSearch) -> int:
        """Trials at once in one search. While it is 1, their timing cannot change the result."""
        return math.ceil(
            self._workers.slots(self._allocations[model_search.id]) / len(self._model_searches)
        )

    def seconds_left(self) -> float | None:
        if self._budget.minutes:  # which trials will be left out is not known yet
            return None
        queued = [e.work for e in (*self._open.values(), *self._again) if not e.started]
        for model_search in self._model_searches:
            label, asked = model_search.id[0], model_search.ended + model_search.running
            presets = len(self._design.candidates[label].presets)
            queued += [
                Work(label, asked + ahead > presets) for ahead in range(model_search.waiting)
            ]
        return self._estimate.left(queued)

    def on_start(self, trial_id: str) -> None:
        if entry := self._open.get(trial_id):
            entry.started = True
            self._estimate.begin(trial_id, entry.work)

    def recall(self, trial_id: str) -> bool:
        """Take back a trial that has not started, if the nodes that it waits for have changed."""
        entry = self._open.get(trial_id)
        if entry is None or entry.attempt.allocation in self._workers.places(
            entry.attempt.allocation.request
        ):
            return False
        self._again.append(self._open.pop(trial_id))
        return True

    def should_prune(self, trial_id: str, result: dict[str, Any]) -> bool:
        entry, report = self._open[trial_id], result["report"]
        entry.pruned = entry.model_search.should_prune(entry.trial, report)
        if report.checkpoint and not entry.pruned:
            self._unsaved.append((entry, report.checkpoint))
        return entry.pruned

    def on_trial_complete(
        self, trial_id: str, result: dict[str, Any] | None = None, error: bool = False
    ) -> None:
        # Tune would take an error here, a full disk for one, for the trial's own. So only queue.
        if entry := self._open.pop(trial_id, None):
            result = {"failure": LOST} if error or not result else result
            self._ended.append((entry, result))
            self._estimate.end(trial_id, typical="failure" not in result and not entry.resumed)
            entry.started = False

    def record(self) -> None:
        """Write down checkpoints, and the trials that have ended."""
        while self._unsaved:
            entry, checkpoint = self._unsaved.pop(0)
            write_bytes(entry.model_search.checkpoint(entry.trial), checkpoint)
            entry.attempt.losses = 0
        while self._ended:
            self._record_result(*self._ended.pop(0))
        for entry in list(self._open.values())[:1]:
            self._workers.watch(entry.attempt.allocation.request)

    def _record_result(self, entry: _RunningTrial, result: dict[str, Any]) -> None:
        failure = result.get("failure")
        if failure and entry.attempt.retry(failure, self._workers):
            self._again.append(entry)
            return
        ended = failure.message if failure else result["report"]
        entry.model_search.tell(entry.trial, ended, pruned=entry.pruned)
        self._budget.note(entry.model_search, None if failure else ended.outcome)
        self.on_end()

    def save(self, checkpoint_path: str) -> None:
        """Tune's snapshots are not used: Optuna's database is the record."""


class Pruner(FIFOScheduler):
    """Stops the trials that their own search gives up, and tells it what only Tune knows."""

    def __init__(self, searcher: Searcher) -> None:
        super().__init__()
        self._searcher = searcher

    def choose_trial_to_run(self, tune_controller: Any) -> Any:
        for trial in list(tune_controller.get_live_trials()):
            if trial.status == trial.PENDING and self._searcher.recall(trial.trial_id):
                _withdraw(tune_controller, trial)
        return super().choose_trial_to_run(tune_controller)

    def on_trial_error(self, tune_controller: Any, trial: Any) -> None:
        """The searcher would only be told that there was an error, and not which."""
        error = None
        with suppress(Exception):  # it is of a class that only the worker can import
            error = pickle.loads(Path(trial.pickled_error_file).read_bytes())
        self._searcher.on_trial_complete(trial.trial_id, {"failure": Failure.of_ray(error)})

    def on_trial_result(self, tune_controller: Any, trial: Any, result: dict[str, Any]) -> str:
        return self.STOP if self._searcher.should_prune(trial.trial_id, result) else self.CONTINUE


def _withdraw(tune_controller: Any, trial: Any) -> None:
    """Stop a trial that has not started.

    Tune would go on counting it as staged, and keep an idle actor for it on the very share that the
    next trial waits for.
    """
    if trial in tune_controller._staged_trials:
        tune_controller._unstage_trial_with_resources(trial)
    with redirect_stdout(None):  # at any verbosity, it announces the trial as completed
        tune_controller.stop_trial(trial)
