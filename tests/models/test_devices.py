"""The path that a GPU takes, as far as it can be tested without one."""

import pytest
import torch
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils._pytree import tree_leaves

import models
from models import kernels
from tests.models.pairs import FAST, assert_same, norms, pair, step


class Devices(TorchDispatchMode):
    """Notes every operation that touches a tensor, other than a scalar, off the meta device."""

    def __init__(self):
        super().__init__()
        self.stray = set()

    def __torch_dispatch__(self, op, types, args=(), kwargs=None):
        result = op(*args, **(kwargs or {}))
        for leaf in tree_leaves((args, kwargs, result)):
            if isinstance(leaf, torch.Tensor) and not leaf.is_meta and leaf.numel() > 1:
                self.stray.add(str(op))
        return result


def saved_bytes(name, fast):
    shape = {"n_chans": 30, "n_times": 1001, "n_outputs": 3, "sfreq": 250}
    module = models.build(name, **shape, fast=fast).to("meta")
    saved = {}

    def note(tensor):
        saved[tensor.untyped_storage()] = tensor.untyped_storage().nbytes()
        return tensor

    with torch.autograd.graph.saved_tensors_hooks(note, lambda tensor: tensor):
        module(torch.empty(128, 30, 1001, device="meta"))
    return sum(saved.values())


@pytest.mark.parametrize("training", [True, False])
@pytest.mark.parametrize("name", FAST)
def test_no_tensor_strays_from_the_device_and_no_value_is_read_back(name, training):
    module = pair(name, 3, 231, dropout=0.3)[0].to("meta").train(training)
    with Devices() as devices:
        module(torch.empty(2, 3, 231, device="meta")).sum().backward()
    assert not devices.stray
    assert all(weight.grad.is_meta for weight in module.parameters())


@pytest.mark.parametrize("name", ["inceptsadnet", "eegnet", "shallowconvnet", "eeginception"])
def test_the_backward_pass_keeps_a_fraction_of_what_stock_layers_keep(name):
    assert saved_bytes(name, fast=True) < saved_bytes(name, fast=False) / 4


@pytest.mark.parametrize("dtype", [torch.bfloat16, torch.float16])
@pytest.mark.parametrize("name", FAST)
def test_mixed_precision_keeps_outputs_and_statistics_close(name, dtype, monkeypatch):
    torch.manual_seed(0)
    fast, stock = pair(name, 3, 231)
    x = torch.randn(4, 3, 231)
    monkeypatch.setattr(torch.backends.mkldnn, "enabled", False)  # not every CPU has its half types
    with torch.autocast("cpu", dtype):
        out = fast(x)
    out.float().sum().backward()
    assert out.dtype == dtype
    assert all(weight.grad.isfinite().all() for weight in fast.parameters())
    torch.testing.assert_close(out.double(), stock(x.double()), atol=0.1, rtol=0.05)
    first, reference = norms(fast)[0].running_var, norms(stock)[0].running_var
    torch.testing.assert_close(first.double(), reference, atol=0, rtol=0.01)


@pytest.mark.skipif(not torch.cuda.is_available(), reason="needs a CUDA device")
@pytest.mark.parametrize("name", FAST)
def test_cuda_agrees_with_stock_layers(name):
    torch.manual_seed(0)
    fast, stock = pair(name, 3, 231)
    x = torch.randn(4, 3, 231, device="cuda")
    with torch.backends.cudnn.flags(enabled=True, allow_tf32=False):
        assert_same(step(fast.cuda(), x), step(stock.cuda(), x))


def test_kernels_take_only_real_float32_cpu_tensors():
    x = torch.zeros(2)
    assert kernels.serve(x)
    assert not any(map(kernels.serve, [x.double(), x.half(), x.to("meta")]))
    for context in kernels.disabled(), torch.autocast("cpu"):
        with context:
            assert not kernels.serve(x)
    assert kernels.serve(x)
