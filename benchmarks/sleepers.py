"""Models that sleep in `forward`, as a job does that waits for its GPU. `slots.py` runs them."""

import os
import time
from pathlib import Path
from typing import Any, ClassVar

from torch import Tensor, nn


class Sleeper(nn.Module):
    """A spatial filter and a linear layer on its log power. It logs each step to $STEP_LOG."""

    space: ClassVar[dict[str, Any]] = {"maps": [2, 4, 8]}

    def __init__(self, n_chans: int, n_outputs: int, maps: int = 4, seconds: float = 0) -> None:
        super().__init__()
        self.seconds = seconds
        self.spatial, self.head = nn.Conv1d(n_chans, maps, 1), nn.Linear(maps, n_outputs)

    def forward(self, x: Tensor) -> Tensor:
        if self.training:
            began = time.time()
            time.sleep(self.seconds)
            if log := os.environ.get("STEP_LOG"):
                with Path(log).open("a") as steps:
                    steps.write(f"{os.getpid()} {began} {time.time()}\n")
        return self.head(self.spatial(x).var(dim=2).add(1e-6).log())
