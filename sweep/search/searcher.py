"""Feeds all of a study's searches to one Tune run, so that no worker idles between them."""

import json
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import optuna
from ray import tune
from ray.tune.schedulers import FIFOScheduler

from data.errors import InputError
from sweep.cluster.workers import LOST, Attempt, Failure, Workers
from sweep.design.study import Design
from sweep.record.storage import write_bytes
from sweep.search.arm import Arm
from sweep.search.clock import Clock


@dataclass
class _Open:
    arm: Arm
    trial: optuna.Trial
    params: dict[str, Any]
    attempt: Attempt
    pruned: bool = False


class Searcher(tune.search.Searcher):
    """`on_end` is called whenever a trial has been recorded."""

    def __init__(
        self,
        design: Design,
        arms: list[Arm],
        workers: Workers,
        clock: Clock,
        on_end: Callable[[], None],
    ) -> None:
        super().__init__()
        self._design, self._arms, self._workers, self._on_end = design, arms, workers, on_end
        self._shares = {arm.id: workers.share(design.trial_jobs(arm.id, {})[0]) for arm in arms}
        self._clock = clock
        self._unsaved: list[tuple[_Open, bytes]] = []
        self._open: dict[str, _Open] = {}
        self._again: list[_Open] = []
        self._ended: list[tuple[_Open, dict[str, Any]]] = []

    def suggest(self, trial_id: str) -> dict[str, Any] | str | None:  # type: ignore[override]
        self.record()
        if len(self._open) >= (self._workers.resources.parallel or math.inf):
            return None
        entry = self._again.pop(0) if self._again else self._next()
        if entry is None:
            return None if self._open else self.FINISHED
        self._open[trial_id] = entry
        saved = entry.arm.checkpoint(entry.trial)
        return {
            "checkpoint": saved.read_bytes() if saved.exists() else None,
            "search": self._arms.index(entry.arm),
            "params": json.dumps(entry.params),
            "cpus": entry.attempt.share.cpus,
            "gpus": entry.attempt.share.gpus,
        }

    def _next(self) -> _Open | None:
        while ready := [
            arm for arm in self._arms if arm.waiting and arm.running < self._width(arm)
        ]:
            arm = max(ready, key=lambda arm: (-arm.running, arm.waiting))
            if not self._clock.admits(arm):
                arm.skip()
                continue
            trial = arm.ask()
            name = f"Trial {trial.number} of {arm.id[0]} ({arm.id[1]}, group {arm.id[2]})"
            try:
                job = self._design.trial_jobs(arm.id, trial.user_attrs["settings"])[0]
                return _Open(arm, trial, job.params, Attempt(name, self._workers.share(job)))
            except (InputError, ValueError) as error:  # drawn settings that cannot run
                entry = _Open(arm, trial, {}, Attempt(name, self._shares[arm.id]))
                self._settle(entry, {"failure": Failure(str(error))})
        return None

    def _width(self, arm: Arm) -> int:
        """Trials at once in one search. While it is 1, their timing cannot change the result."""
        return math.ceil(self._workers.slots(self._shares[arm.id]) / len(self._arms))

    def should_prune(self, trial_id: str, result: dict[str, Any]) -> bool:
        entry, report = self._open[trial_id], result["report"]
        entry.pruned = entry.arm.should_prune(entry.trial, report)
        if report.checkpoint and not entry.pruned:
            self._unsaved.append((entry, report.checkpoint))
        return entry.pruned

    def on_trial_complete(
        self, trial_id: str, result: dict[str, Any] | None = None, error: bool = False
    ) -> None:
        # Tune would take an error here, a full disk for one, for the trial's own. So only queue.
        if entry := self._open.pop(trial_id, None):
            self._ended.append((entry, {"failure": LOST} if error or not result else result))

    def record(self) -> None:
        """Write down checkpoints, and the trials that have ended."""
        while self._unsaved:
            entry, checkpoint = self._unsaved.pop(0)
            write_bytes(entry.arm.checkpoint(entry.trial), checkpoint)
            entry.attempt.losses = 0
        while self._ended:
            self._settle(*self._ended.pop(0))
        for entry in list(self._open.values())[:1]:
            self._workers.watch(entry.attempt.share)

    def _settle(self, entry: _Open, result: dict[str, Any]) -> None:
        failure = result.get("failure")
        if failure and entry.attempt.retry(failure):
            self._again.append(entry)
            return
        ended = failure.message if failure else result["report"]
        entry.arm.tell(entry.trial, ended, pruned=entry.pruned)
        self._clock.note(entry.arm, None if failure else ended.outcome)
        self._on_end()

    def save(self, checkpoint_path: str) -> None:
        """Tune's snapshots are not used: Optuna's database is the record."""


class Pruner(FIFOScheduler):
    """Stops the trials that their own search gives up."""

    def __init__(self, searcher: Searcher) -> None:
        super().__init__()
        self._searcher = searcher

    def on_trial_result(self, tune_controller: Any, trial: Any, result: dict[str, Any]) -> str:
        return self.STOP if self._searcher.should_prune(trial.trial_id, result) else self.CONTINUE
