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

    Args:
        name: A built-in model, such as "eegnet". docs/models.md lists them.
        n_chans: The number of channels.
        n_times: The number of samples per window.
        n_outputs: The number of classes, or of regression targets.
        sfreq: The sampling rate in Hz.
        **settings: The model's own settings, such as `dropout`. A network uses the fastest layers
            for its input's device, and `fast=False` selects plain PyTorch layers with the same
            state dict.

    Returns:
        An untrained module whose outputs are logits, or targets in regression.

    Raises:
        ValueError: If the name, a setting or the shape cannot be used.

    Example:
        >>> network = build("eegnet", n_chans=19, n_times=256, n_outputs=2, sfreq=128)
        >>> network(torch.randn(8, 19, 256)).shape
        torch.Size([8, 2])
    """
    shape = {"n_chans": n_chans, "n_times": n_times, "n_outputs": n_outputs, "sfreq": sfreq}
    return registry.construct(registry.lookup(name), **shape, **settings)
