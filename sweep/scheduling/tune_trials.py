"""Runs each split of a trial as a Ray Tune trial, and keeps Tune's actors warm between them.

`tune.run` ends an actor as soon as no trial waits for it, and all of them when it returns. So the
pool steps Tune's controller itself. A trial that has ended is left holding its actor, until the
next trial takes that over. Meanwhile, folds can run in it as actor tasks.
"""

import logging
import tempfile
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from ray import tune
from ray.air.execution import PlacementGroupResourceManager
from ray.tune.execution.tune_controller import TuneController
from ray.tune.experiment import Trial
from ray.tune.schedulers import FIFOScheduler
from ray.tune.search import SearchAlgorithm

from sweep.cluster.allocations import Allocation
from sweep.cluster.failures import Failure
from sweep.cluster.runtime import environment
from sweep.scheduling.execution import Background, Call, Result, is_last
from sweep.scheduling.worker import Started, Worker, batches

_TUNE = {
    # The pool itself limits how many trials wait for an actor.
    "TUNE_MAX_PENDING_TRIALS_PG": str(2**30),
    "TUNE_PRINT_ALL_TRIAL_ERRORS": "0",
    "TUNE_DISABLE_STRICT_METRIC_CHECKING": "1",
    "RAY_CHDIR_TO_TRIAL_DIR": "0",
}


class TrialTrainable(tune.Trainable, Worker):
    """Trains one split of a trial. A trial without a call only starts the actor."""

    def setup(self, config: dict[str, Any]) -> None:
        self.reset_config(self.config)

    def reset_config(self, new_config: dict[str, Any]) -> bool:
        # Tune would send the config back with every result.
        call = new_config.pop("call")
        self._job = Background(call) if call else None
        self._batches = batches(self._job) if self._job else iter([[Started.here(), Result(None)]])
        return True

    def step(self) -> dict[str, Any]:
        return {"messages": next(self._batches)}

    def halt(self) -> None:
        if self._job:
            self._job.halt()


class _Successor(Trial):
    """A trial that takes over the actor of the trial `after`."""

    after: "tuple[TuneController, Trial] | None" = None

    def init_local_path(self) -> None:
        # Tune calls this between counting the trial as one that needs an actor, and looking for a
        # free one. Only then does it keep the actor of a stopped trial, and ask for no new one.
        if self.after:
            (controller, trial), self.after = self.after, None
            controller.stop_trial(trial)
        super().init_local_path()


class TuneTrials(FIFOScheduler):
    """Starts Tune trials, and as their scheduler collects what they report."""

    def __init__(self) -> None:
        super().__init__()
        logging.getLogger("ray.tune").setLevel(logging.CRITICAL)
        # The trials that the pool is waiting for.
        self.active: set[Trial] = set()
        self._received: list[tuple[Trial, list[Any]]] = []
        self._folder = tempfile.TemporaryDirectory()
        self._groups = PlacementGroupResourceManager()
        with _quiet():
            self._experiment = tune.Experiment(
                "trials", TrialTrainable, storage_path=self._folder.name
            )
            self._controller = TuneController(
                search_alg=_NoProposals(),
                scheduler=self,
                reuse_actors=True,
                resource_manager_factory=lambda: self._groups,
                storage=self._experiment.storage,
                checkpoint_period=2**30,  # Optuna's database is the record
            )

    def start(self, allocation: Allocation, call: Call | None, after: Trial | None) -> Trial:
        """Start a trial in the actor of the trial `after`, or else in a new one."""
        bundle = {"CPU": allocation.cpus, "GPU": allocation.gpus}
        group = tune.PlacementGroupFactory([bundle], bundle_label_selector=[allocation.labels])
        with _quiet():
            trial = _Successor(
                self._experiment.run_identifier,
                config={"call": call},
                storage=self._experiment.storage,
                placement_group_factory=group,
            )
            trial.after = (self._controller, after) if after else None
            self._controller.add_trial(trial)
        self.active.add(trial)
        return trial

    def halt(self, trial: Trial) -> None:
        """Stop training, and keep the actor."""
        self.active.discard(trial)
        if trial.status == Trial.RUNNING:
            self.actor(trial).halt.remote()

    def withdraw(self, trial: Trial) -> bool:
        """Stop a trial that still waits for its actor. Return False if it has got one."""
        if trial.status != Trial.PENDING:
            return False
        self.active.discard(trial)
        self._controller.stop_trial(trial)
        return True

    @staticmethod
    def actor(trial: Trial) -> Any:
        return trial.temporary_state.ray_actor

    def step(self) -> list[tuple[Trial, list[Any]]]:
        """Let Tune handle one event, for which it waits up to 0.1 s. Return the new messages."""
        with _quiet():
            self._controller.step()
        received, self._received = self._received, []
        return received

    def close(self) -> None:
        """End all actors, by removing their placement groups."""
        self._groups.clear()
        self._folder.cleanup()

    def choose_trial_to_run(self, tune_controller: Any) -> None:
        """Tune then starts the trials in the order in which they were added."""

    def on_trial_result(self, tune_controller: Any, trial: Trial, result: dict[str, Any]) -> str:
        messages = list(result["messages"])
        # Tune keeps every trial, with its config and its last result.
        result["messages"].clear()
        trial.config["call"] = None
        self._receive(trial, messages)
        return self.CONTINUE if trial in self.active else self.NOOP

    def on_trial_error(self, tune_controller: Any, trial: Trial) -> None:
        self._receive(trial, [Failure.of_ray(trial.get_pickled_error())])

    def _receive(self, trial: Trial, messages: list[Any]) -> None:
        if trial in self.active:
            self._received.append((trial, messages))
        if is_last(messages[-1]):
            self.active.discard(trial)


class _NoProposals(SearchAlgorithm):
    """Optuna's proposals reach Tune through `TuneTrials.start`, in the order that they must."""

    def next_trial(self) -> None:
        return None


@contextmanager
def _quiet() -> Iterator[None]:
    with environment(_TUNE), warnings.catch_warnings(action="ignore"):
        yield
