"""Estimates the GPU memory of a training step, without using a GPU."""

import copy
import weakref
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from torch import nn


def measure(module: "nn.Module", batch_shape: Sequence[int]) -> int:
    """Peak bytes of one float32 step: weights, Adam's state, activations and gradients.

    The step runs on PyTorch's meta device, where tensors have sizes but no contents and our
    layers take the path that they take on CUDA.
    """
    weights = sum(tensor.nbytes for tensor in module.state_dict().values())
    try:
        step = _peak(module, batch_shape, "meta")
    except (RuntimeError, TypeError):  # The module needs real values, so scale up a small batch.
        step = _peak(module, (2, *batch_shape[1:]), "cpu") * batch_shape[0] // 2
    return 4 * weights + step


def _peak(module: "nn.Module", batch_shape: Sequence[int], device: str) -> int:
    import torch
    from torch.utils._python_dispatch import TorchDispatchMode
    from torch.utils._pytree import tree_leaves

    live: weakref.WeakKeyDictionary[Any, int] = weakref.WeakKeyDictionary()

    class Meter(TorchDispatchMode):
        peak = 0

        def __torch_dispatch__(self, op: Any, _: Any, args: Any = (), kwargs: Any = None) -> Any:
            result = op(*args, **(kwargs or {}))
            for leaf in tree_leaves(result):
                if isinstance(leaf, torch.Tensor):
                    live[leaf.untyped_storage()] = leaf.untyped_storage().nbytes()
            self.peak = max(self.peak, sum(live.values()))
            return result

    trainee = copy.deepcopy(module).to(device).train()
    meter = Meter()
    with torch.random.fork_rng(devices=[]), meter:
        output = trainee(torch.randn(tuple(batch_shape), device=device))
        if output.requires_grad:
            output.sum().backward()
    return meter.peak
