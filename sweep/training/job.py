"""One network to train on one split: a trial, a fold, or the model to deploy."""

import math
from dataclasses import dataclass, replace
from typing import Any

from data.protocols import Split
from sweep.networks.network import Network
from sweep.settings.training import Training


@dataclass(frozen=True)
class Job:
    network: Network
    # Every setting of the network and of training, resolved.
    params: dict[str, Any]
    split: Split
    seed: int

    @property
    def settings(self) -> Training:
        return Training(**self.network.training_values(self.params))

    def lean(self) -> "Job":
        """The job without validation, if its schedule has a fixed length and so needs none."""
        needless = self.settings.fixed_length and not self.network.closed_form
        return replace(self, split=self.split.unvalidated()) if needless else self

    def epochs(self, n_windows: int) -> int:
        """The most epochs, on so many training windows."""
        settings = self.settings
        steps = math.ceil(n_windows / settings.batch_size)
        needed = max(settings.epochs, math.ceil(settings.min_steps / steps))
        return 1 if self.network.closed_form else needed

    def work(self, *, at_most: bool = False) -> float:
        """How many windows it will likely train on. A forward pass counts as a third."""
        settings, train, val = self.settings, len(self.split.train), len(self.split.val)
        run = kept = self.epochs(train)
        if val and not settings.fixed_length and not at_most:  # it will stop early
            run, kept = min(run, 2 * settings.patience + 5), min(kept, settings.patience + 5)
        refits = val and settings.refit and not settings.fixed_length
        return run * (train + val / 3) + (kept * (train + val) if refits else 0)

    def as_trial(self) -> "Job":
        """A trial never refits, and validates only to choose an epoch or to be judged."""
        job = replace(self, params=self.params | {"refit": False})
        needless = self.settings.fixed_length or self.network.closed_form
        return (
            replace(job, split=job.split.unvalidated()) if needless and len(job.split.test) else job
        )
