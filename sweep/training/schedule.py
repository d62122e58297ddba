"""The one-cycle schedule (Smith and Topin 2018), as a function so that it has no state to save."""

import math

# The same shape as PyTorch's OneCycleLR has by default.
RISE, FIRST, LAST = 0.3, 1 / 25, 1 / 250_000
MOMENTUM_LOW, MOMENTUM_HIGH = 0.85, 0.95


def one_cycle(step: int, steps: int) -> tuple[float, float]:
    """Return the learning rate as a share of its peak, and Adam's momentum. Steps count from 0."""
    peak = max(RISE * steps - 1, 0.0)
    if step < peak:
        floor, away = FIRST, 1 - step / peak
    else:
        floor, away = LAST, min(1.0, (step - peak) / max(steps - 1 - peak, 1.0))
    height = (1 + math.cos(math.pi * away)) / 2
    return floor + (1 - floor) * height, MOMENTUM_HIGH - (MOMENTUM_HIGH - MOMENTUM_LOW) * height
