"""Fused CPU kernels, each beside the autograd function that calls it."""

from collections.abc import Iterator
from contextlib import contextmanager

import torch
from torch import Tensor, nn

_enabled = True


def serve(*tensors: Tensor) -> bool:
    """Whether the kernels can take these tensors: real float32 memory on the CPU.

    They are not used while PyTorch traces or transforms a graph, since it cannot see into them.
    """
    return (
        _enabled
        and all(map(_plain, tensors))
        and not torch.is_autocast_enabled("cpu")
        and not torch.compiler.is_compiling()
        and not torch.jit.is_tracing()
    )


def _plain(x: Tensor) -> bool:
    return type(x) in (Tensor, nn.Parameter) and x.is_cpu and x.dtype == torch.float32


@contextmanager
def disabled() -> Iterator[None]:
    """Make the CPU take the device-neutral path, the one that a GPU takes."""
    global _enabled
    before, _enabled = _enabled, False
    try:
        yield
    finally:
        _enabled = before
