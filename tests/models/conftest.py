from contextlib import nullcontext

import pytest
import torch

from models import algebra, kernels


@pytest.fixture(params=["kernels", "tiles"])
def path(request, monkeypatch):
    """Each fast path in turn: the CPU's, and the GPU's with tiles small enough to make several."""
    monkeypatch.setattr(algebra, "TILE_VALUES", 20_000)
    torch.manual_seed(0)
    with kernels.disabled() if request.param == "tiles" else nullcontext():
        yield request.param
