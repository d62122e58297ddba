"""EEG networks and baselines, built by name."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from models import registry

if TYPE_CHECKING:
    from torch import nn

__all__ = ["build"]


def build(
    name: str, *, n_chans: int, n_times: int, n_outputs: int, sfreq: float, **settings: Any
) -> nn.Module:
    """Build a model that maps (batch, channels, samples) to (batch, outputs).

    A network takes the fastest path that its input's device has; `fast=False` selects stock
    layers with the same state dict. A bad name, setting or shape raises a `ValueError`.
    """
    shape = {"n_chans": n_chans, "n_times": n_times, "n_outputs": n_outputs, "sfreq": sfreq}
    return registry.construct(registry.lookup(name), **shape, **settings)
