"""What a job does on a GPU, shown on the CPU with the layers that a GPU takes."""

import copy
from collections import Counter

import numpy as np
import pytest
import torch
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils._pytree import tree_leaves

from data.protocols import SplitSettings, plan
from data.simulate import Simulation, simulate
from models import kernels
from sweep.networks.network import Network
from sweep.training import gpu
from sweep.training.job import Job
from sweep.training.learner import Learner
from tests.models.pairs import FAST, pair

CPU = torch.device("cpu")
COHORT = simulate(Simulation(subjects=3, windows=12, n_chans=4, n_times=256))
SPLIT = plan(COHORT.meta, "loso", SplitSettings(), groups=0, seed=0).folds[0]
PRESET = {
    **{"noise": 0.1, "shift": 0.1, "gain": 0.1, "channel_dropout": 0.1, "flip": True},
    **{"align": True, "highpass": 4, "level": True, "clip": 5, "decorrelate": 0.1},
}
# These hand the host a value or a size, so on a GPU they wait for all that is queued.
WAITS = {"_local_scalar_dense", "nonzero", "masked_select", "equal", "is_nonzero", "bincount"}


class Counted(TorchDispatchMode):
    """Counts operations. A tensor made from the host's values would have to be copied to a GPU."""

    def __init__(self):
        super().__init__()
        self.names, self.waits, self.uploads = Counter(), 0, 0

    def __torch_dispatch__(self, op, types, args=(), kwargs=None):
        name = op.overloadpacket.__name__
        self.names[name] += 1
        masks = [x for x in tree_leaves(args[1:2]) if getattr(x, "dtype", None) == torch.bool]
        self.waits += name in WAITS or (name.startswith("index") and bool(masks))
        self.uploads += name == "lift_fresh"
        return op(*args, **(kwargs or {}))


def learner(network="eegnet", **params):
    job = Job(Network(network), {"batch_size": 8, **params}, SPLIT, seed=0)
    return Learner(COHORT, job, np.arange(24), CPU)


def epoch(learner):
    """The operations of an epoch of three steps, after one that makes Adam's state."""
    with kernels.disabled():
        learner.epoch(1, 1e-3)
        with Counted() as counted:
            learner.epoch(2, 1e-3)
    return counted


@pytest.mark.parametrize("path", ["fast", "stock"])
@pytest.mark.parametrize("network", ["inceptsadnet", "eegnet", "eeginception", "shallowconvnet"])
def test_an_epoch_on_resident_windows_sends_its_order_and_reads_back_its_loss(network, path):
    resident = learner(network, fast=path == "fast", **PRESET)
    resident._windows.reside()
    counted = epoch(resident)
    assert (counted.uploads, counted.waits) == (1, 1)


def test_float16_scales_the_loss_without_waiting(monkeypatch):
    monkeypatch.setattr(gpu, "half_type", lambda _: torch.float16)
    monkeypatch.setattr(torch.backends.mkldnn, "enabled", False)  # not every CPU has its half types
    resident = learner()
    resident._windows.reside()
    counted = epoch(resident)
    assert counted.names["_amp_update_scale_"] == 3
    assert (counted.uploads, counted.waits) == (1, 1)


def test_other_windows_are_sent_once_a_step_and_train_the_same():
    streamed, resident = learner(**PRESET), learner(**PRESET)
    resident._windows.reside()
    counted = epoch(streamed)
    epoch(resident)
    assert (counted.uploads, counted.waits) == (1 + 3, 1)
    torch.testing.assert_close(streamed.predictor.state_dict(), resident.predictor.state_dict())


def test_the_average_is_two_operations_a_step():
    averaged, plain = (epoch(learner("inceptsadnet", average=n)).names for n in (1, 0))
    assert averaged - plain == {"_foreach_lerp_": 3, "_foreach_copy_": 3}


@pytest.mark.parametrize("name", FAST)
def test_a_switched_network_runs_the_operations_of_stock_layers(name):
    fast, stock = pair(name, 3, 231)
    switched, counts = gpu.with_stock_layers(fast).double(), []
    for network in switched, stock:
        with Counted() as counted:
            network(torch.ones(2, 3, 231, dtype=torch.float64))
        counts.append(counted.names)
    assert counts[0] == counts[1]


@pytest.mark.parametrize(
    ("fast", "stock", "taken"),
    [(1, 2, "fast"), (2, 1, "stock"), (2, None, "fast"), (None, 2, "stock")],
)
def test_the_quicker_path_that_fits_is_taken_and_nothing_else_moves(
    monkeypatch, fast, stock, taken
):
    network, clock = pair("eegnet", 3, 231, dropout=0.3)[0], [0]

    def spend(module, _):
        if (seconds := {"fast": fast, "stock": stock}[gpu.path_of(module)]) is None:
            raise RuntimeError("cuFFT error: CUFFT_ALLOC_FAILED")
        clock[0] += seconds

    network.register_forward_pre_hook(spend)
    monkeypatch.setattr(gpu, "perf_counter", lambda: clock[0])
    batch, before = torch.randn(4, 3, 231), copy.deepcopy(network.state_dict())
    generator = torch.get_rng_state()
    with kernels.disabled():
        cost = gpu.take_faster_path(network, batch, None)
    assert (gpu.path_of(network), cost.seconds) == (taken, fast if taken == "fast" else stock)
    assert torch.equal(generator, torch.get_rng_state())
    torch.testing.assert_close(network.state_dict(), before, rtol=0, atol=0)
    assert all(weight.grad is None for weight in network.parameters())


@pytest.mark.parametrize("kept", ["fast", "stock"])
def test_a_recorded_path_is_taken_even_if_the_other_is_quicker(monkeypatch, kept):
    def cost(network, *_):
        return gpu.Cost(1 + (gpu.path_of(network) == kept), 0)

    monkeypatch.setattr(gpu, "_cost", cost)
    timed, told = (pair("eegnet", 3, 231)[0] for _ in range(2))
    with gpu.keeping_path(None) as chosen:
        gpu.take_faster_path(timed, None, None)
    with gpu.keeping_path(kept):
        gpu.take_faster_path(told, None, None)
    assert chosen.path == gpu.path_of(timed) != kept == gpu.path_of(told)


@pytest.mark.parametrize(
    ("free", "cap", "resides"), [(2, 1, True), (0.5, 1, False), (2, 0.1, False)]
)
def test_windows_stay_on_the_gpu_if_they_fit_in_the_share(monkeypatch, free, cap, resides):
    one = learner()
    size = one._windows.nbytes
    monkeypatch.setattr(torch.cuda, "mem_get_info", lambda: (free * size, 4 * size))
    monkeypatch.setattr(torch.cuda, "get_per_process_memory_fraction", lambda: cap)
    with kernels.disabled():
        gpu.choose_faster_path(one._live, one._windows, None)
    assert (epoch(one).uploads == 1) == resides


@pytest.mark.parametrize(
    "message",
    [
        "CUDA out of memory. Tried to allocate 2.00 GiB.",
        "CUDA error: out of memory",
        "CUDA driver error: out of memory",
        "CUDA error: CUBLAS_STATUS_ALLOC_FAILED when calling `cublasCreate(handle)`",
        "cuFFT error: CUFFT_ALLOC_FAILED",
        "cuFFT error: CUFFT_INTERNAL_ERROR",
        "cuDNN error: CUDNN_STATUS_INTERNAL_ERROR_DEVICE_ALLOCATION_FAILED",
        "cuDNN error: CUDNN_STATUS_NOT_INITIALIZED",
        "GET was unable to find an engine to execute this computation",
    ],
)
def test_each_librarys_way_of_running_out_of_memory_is_recognised(message):
    wrapped = ValueError("step failed")
    wrapped.__cause__ = RuntimeError(message)
    assert gpu.is_out_of_memory(wrapped)
    assert not gpu.is_out_of_memory(RuntimeError("cuDNN error: CUDNN_STATUS_BAD_PARAM"))
