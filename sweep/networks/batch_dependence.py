"""Finds out whether a network's output for a window depends on the others in its batch."""

import json
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import torch
from torch import nn

from sweep.networks.layout import Layout
from sweep.networks.network import Network

WINDOWS = 8
# Of the outputs' size. Batches of one shape round alike, so a sound network differs by nothing.
TOLERANCE = 1e-4

_known: dict[tuple[str, str], bool] = {}


def depends_on_batch(network: Network, layout: Layout, params: Mapping[str, Any]) -> bool:
    """Asked before any training, so that a fold is labelled from the start."""
    if network.built_in:  # The tests hold these to it.
        return False
    key = network.identity, json.dumps([layout.shape, params], sort_keys=True)
    if key not in _known:
        try:
            built = network.build(layout, params)
            _known[key] = _reads_batch(built, len(layout.channels), layout.n_times)
        except Exception:  # Its folds will fail too, and say why.
            _known[key] = False
    return _known[key]


@torch.no_grad()
def _reads_batch(network: nn.Module, n_chans: int, n_times: int) -> bool:
    """Gives every other window of a batch new neighbours. It spoils the network."""
    with torch.random.fork_rng(devices=[]):
        torch.manual_seed(0)
        batch = torch.randn(WINDOWS, n_chans, n_times)
        other = batch.clone()
        other[1::2] = 5 * torch.randn_like(other[1::2]) + 2
        network, outputs = _as_if_trained(network, batch), []
        for windows in (batch, other):
            torch.manual_seed(0)  # for a network that draws random numbers even now
            outputs.append(network(windows.clone())[::2].double())
    change = (outputs[0] - outputs[1]).abs().max()
    return bool(change > TOLERANCE * outputs[0].std(dim=0).max() + 1e-6 * outputs[0].abs().max())


def _as_if_trained(network: nn.Module, batch: torch.Tensor) -> nn.Module:
    """Leave no weight at zero, since a head or a gate that starts there would hide it."""
    if hasattr(network, "solve"):
        with suppress(Exception):  # It may be for another task.
            closed_form: Any = network
            closed_form.solve(iter([batch.clone()]), torch.arange(WINDOWS) % 2, torch.ones(WINDOWS))
    else:
        network.train()(batch.clone())
    for weight in network.parameters():
        if weight.is_floating_point():
            weight.copy_(weight.where(weight != 0, 0.1 * torch.rand_like(weight)))
    return network.eval()
