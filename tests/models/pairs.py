"""Builds a network on its fast path and in stock layers, and compares a step of each."""

import torch
from torch.nn.modules.batchnorm import _BatchNorm

import models
from models import registry

TOLERANCE = 1e-4
FAST = [name for name in registry.NAMES if "fast" in registry.defaults(registry.lookup(name))]


def norms(module):
    return [layer for layer in module.modules() if isinstance(layer, _BatchNorm)]


def pair(name, n_chans, n_times, *, dropout=0.0, **settings):
    """The fast network and a float64 stock one, with the same weights, none of them initial."""
    known = registry.defaults(registry.lookup(name))
    settings = {key: dropout for key in known if "dropout" in key} | {"sfreq": 128} | settings
    shape = {"n_chans": n_chans, "n_times": n_times, "n_outputs": 3}
    fast, stock = (models.build(name, **shape, **settings, fast=fast) for fast in (True, False))
    with torch.no_grad():
        for key, value in fast.state_dict().items():
            if value.is_floating_point() and value.dim() == 1:
                value += 0.5 * torch.rand_like(value) - (0 if key.endswith("var") else 0.25)
    stock.load_state_dict(fast.state_dict())
    return fast, stock.double()


def step(module, x, *, input_gradient=False):
    """Everything that one forward and backward pass produces, by name."""
    x = x.to(next(module.parameters()).dtype, copy=True).requires_grad_(input_gradient)
    module.zero_grad()
    out = module(x)
    out.backward(torch.arange(out.numel()).add(0.5).cos().view_as(out).to(out))
    results = {"output": out.detach()} | ({"input": x.grad} if input_gradient else {})
    results |= {f"gradient {key}": value.grad for key, value in module.named_parameters()}
    return results | {key: value.clone() for key, value in module.named_buffers()}


def errors(results, reference):
    """Each tensor's largest error, relative to its largest value.

    Some gradients are zero in exact arithmetic (a bias before a batch norm), so a gradient's
    scale is at least a hundredth of the largest one's.
    """
    assert results.keys() == reference.keys()
    sizes = {key: float(value.abs().max()) for key, value in reference.items()}
    floor = 0.01 * max(size for key, size in sizes.items() if key.startswith("gradient"))
    return {
        key: float((results[key] - value).abs().max())
        / max(sizes[key], floor if key.startswith("gradient") else 1e-30)
        for key, value in reference.items()
    }


def assert_same(results, reference, tolerance=TOLERANCE):
    wrong = {key: e for key, e in errors(results, reference).items() if not e <= tolerance}
    assert not wrong
