"""Adapts a job to its GPU: the precision, the faster layers, and where the windows are kept."""

import copy
import math
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass
from time import perf_counter
from typing import NamedTuple

import torch
from torch import Tensor, nn

from sweep.training.predictor import Predictor
from sweep.training.windows import Windows

WARM_STEPS, TIMED_STEPS = 2, 3
# Room for the allocator's fragments, Adam's state and the average of the weights.
HEADROOM = 1.5

# What PyTorch's allocator, CUDA, cuBLAS, cuFFT and cuDNN say. The last five are what those
# libraries report when a handle, a plan or every workspace fails for want of memory.
_OUT_OF_MEMORY = re.compile(
    r"CUDA (driver )?(error: )?out of memory|_ALLOC(ATION)?_FAILED"
    r"|CUFFT_INTERNAL_ERROR|CUDNN_STATUS_INTERNAL_ERROR|_STATUS_NOT_INITIALIZED"
    r"|unable to find an engine|Unable to find a valid cuDNN algorithm"
)


class Cost(NamedTuple):
    """The cost of one training step. A step that does not fit in memory takes infinite time."""

    seconds: float
    memory: int


@dataclass
class KeptPath:
    path: str | None


_kept: ContextVar[KeptPath | None] = ContextVar("kept", default=None)


@contextmanager
def keeping_path(path: str | None) -> Iterator[KeptPath]:
    """Within the block, every network takes `path`, or with None the first path that is chosen.

    The two paths round differently, so a job that timed them anew might not repeat its result.
    """
    token = _kept.set(kept := KeptPath(path))
    try:
        yield kept
    finally:
        _kept.reset(token)


def half_type(device: torch.device) -> torch.dtype | None:
    if device.type != "cuda":
        return None
    native = torch.cuda.is_bf16_supported(including_emulation=False)
    return torch.bfloat16 if native else torch.float16


def is_out_of_memory(error: BaseException) -> bool:
    """Whether a GPU ran out of memory, also when Ray or a library has wrapped the error."""
    if isinstance(error, torch.OutOfMemoryError) or _OUT_OF_MEMORY.search(str(error)):
        return True
    cause = getattr(error, "cause", None) or error.__cause__
    return isinstance(cause, BaseException) and is_out_of_memory(cause)


def choose_faster_path(predictor: Predictor, windows: Windows, half: torch.dtype | None) -> str:
    """Choose the faster path and return its name. Keep the windows on the GPU if they fit."""
    batch = predictor.prepare(windows.sample(predictor.settings.batch_size))
    cost = take_faster_path(predictor.network, batch, half)
    torch.cuda.empty_cache()
    free, total = torch.cuda.mem_get_info()
    allowed = torch.cuda.get_per_process_memory_fraction() * total - torch.cuda.memory_reserved()
    if windows.nbytes + HEADROOM * cost.memory < min(free, allowed):
        with suppress(torch.OutOfMemoryError):  # another process was quicker
            windows.reside()
    return path_of(predictor.network)


def path_of(network: nn.Module) -> str:
    return "fast" if _switches(network) else "stock"


def take_faster_path(network: nn.Module, batch: Tensor, half: torch.dtype | None) -> Cost:
    """Time both paths. On small windows, stock layers can win by launching fewer kernels."""
    kept = _kept.get() or KeptPath(None)
    if kept.path == "stock":
        with_stock_layers(network)
    costs = [_cost(network, batch, half)]
    if _switches(network) and kept.path is None:
        costs.append(_cost(with_stock_layers(copy.deepcopy(network)), batch, half))
        if costs[1] < costs[0]:
            with_stock_layers(network)
        kept.path = path_of(network)
    return min(costs)


def _switches(network: nn.Module) -> list[nn.Module]:
    """Our layers that are on their fast path."""
    ours = (layer for layer in network.modules() if type(layer).__module__.startswith("models."))
    return [layer for layer in ours if vars(layer).get("fast")]


def with_stock_layers(network: nn.Module) -> nn.Module:
    for layer in _switches(network):
        vars(layer)["fast"] = False
    return network


def _cost(network: nn.Module, batch: Tensor, half: torch.dtype | None) -> Cost:
    """Time a copy of the network, so that neither its weights nor the random state change."""
    device, on_gpu = batch.device, batch.is_cuda
    if on_gpu:
        torch.cuda.reset_peak_memory_stats()
    trainee, times = copy.deepcopy(network).train(), []
    try:
        with torch.random.fork_rng(devices=[device] if on_gpu else []):
            for _ in range(WARM_STEPS + TIMED_STEPS):
                began = perf_counter()
                with torch.autocast(device.type, half, enabled=half is not None):
                    total = trainee(batch).float().sum()
                if total.requires_grad:
                    total.backward()
                total.item()  # which waits for the GPU
                times.append(perf_counter() - began)
    except RuntimeError as error:
        if not is_out_of_memory(error):
            raise
        return Cost(math.inf, 1 << 60)
    return Cost(min(times[WARM_STEPS:]), torch.cuda.max_memory_allocated() if on_gpu else 0)
