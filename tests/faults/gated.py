"""A user's model file that lets a test stop training at an exact step, and see who trains.

In a Ray worker, each training step leaves a line in $GATE/steps. Once there are as many as
$GATE/limit says, steps wait, and each waiting process leaves a file $GATE/held/PID. One that
has trained leaves $GATE/trained.PID.
"""

import os
import sys
import time
from pathlib import Path

import torch
from torch import nn


def _is_open(gate):
    try:
        limit = int((gate / "limit").read_text())
    except (FileNotFoundError, ValueError):
        return True
    return len((gate / "steps").read_text()) < limit


def _in_worker():
    return sys.argv[0].endswith("default_worker.py")


def _pass_gate():
    gate = Path(os.environ["GATE"])
    if not _is_open(gate):
        held = gate / "held" / str(os.getpid())
        (gate / held.name).write_text(os.environ.get("CUDA_VISIBLE_DEVICES", ""))
        (gate / held.name).rename(held)
        while not _is_open(gate):
            time.sleep(0.1)
        held.unlink()
    (gate / f"trained.{os.getpid()}").touch()
    with (gate / "steps").open("a") as steps:
        steps.write("\n")


class Gated(nn.Sequential):
    """Batch norm and dropout give a resumed fold some state and randomness to get right."""

    def __init__(self, n_chans, n_outputs, dropout=0.25):
        super().__init__(
            nn.Conv1d(n_chans, 4, 5),
            nn.BatchNorm1d(4),
            nn.ELU(),
            nn.Dropout(dropout),
            nn.AdaptiveAvgPool1d(2),
            nn.Flatten(),
            nn.Linear(8, n_outputs),
        )

    def forward(self, x):
        if self.training and _in_worker():
            _pass_gate()
        return super().forward(x)


class Greedy(Gated):
    """Runs out of memory unless it has a whole GPU, and notes each step's share and batch."""

    def forward(self, x):
        if self.training and _in_worker():
            import ray

            assigned = ray.get_runtime_context().get_assigned_resources()
            allocation = max(amount for name, amount in assigned.items() if name.startswith("GPU"))
            with Path(os.environ["GATE"], "shares").open("a") as allocations:
                allocations.write(f"{allocation} {len(x)}\n")
            if allocation < 1:
                raise torch.OutOfMemoryError("CUDA out of memory.")
        return super().forward(x)


class Unbuilt(Gated):
    """Fails as a GPU does for which PyTorch has no kernels."""

    def forward(self, x):
        if self.training and _in_worker():
            _pass_gate()
            raise torch.AcceleratorError(
                "CUDA error: no kernel image is available for execution on the device\n"
                "For debugging consider passing CUDA_LAUNCH_BLOCKING=1"
            )
        return super().forward(x)
