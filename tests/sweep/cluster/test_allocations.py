import os
import random
from types import SimpleNamespace

import pytest
import torch
from torch import nn

import models
from data.errors import InputError
from sweep.cluster.allocations import (
    Allocation,
    ResourceRequest,
    choose,
    claim,
    offers,
    slots,
    threads,
)
from sweep.cluster.capacity import Capacity, Node
from sweep.cluster.footprint import measure
from sweep.cluster.gpus import GIB, Gpu
from sweep.cluster.workers import Allocator
from sweep.settings.schema import Resources


def node(cpus, *free, name="a"):
    """A node with so many GiB free on each GPU of 80. None is a GPU that does not work."""
    gpus = (
        Gpu(str(i), "", 80 * GIB, int((gib or 0) * GIB), f"{name}{i}", "" if gib else "broken")
        for i, gib in enumerate(free)
    )
    return Node(cpus, tuple(gpus), name)


CPUS = Capacity((node(8),))
LAB = Capacity((node(32, 24, 24), node(16, 8, name="b")))


def allocation(capacity, gpus="auto", cpus=1, step=GIB):
    return choose(capacity, gpus_per_trial=gpus, cpus_per_trial=cpus, memory=lambda: step)


def places(capacity, **request):
    found = offers(capacity, allocation(capacity, **request).request)
    return [(offer.gpus, offer.nodes, offer.gpu) for offer in found]


def test_auto_takes_cpus_when_there_is_no_gpu_and_measures_nothing():
    for capacity in CPUS, Capacity((node(8, None),)):
        chosen = choose(capacity, gpus_per_trial="auto", cpus_per_trial=2, memory=lambda: 1 / 0)
        assert (chosen, slots(capacity, chosen.request)) == (Allocation(2, 0), 4)


def test_each_node_has_the_share_that_its_free_memory_calls_for():
    assert places(LAB) == [(0.0769, "!in(b)", None), (0.25, "!in(a)", None)]
    assert slots(LAB, allocation(LAB).request) == 2 * 13 + 4


def test_ray_chooses_among_equal_gpus_and_we_among_unequal_ones():
    assert places(Capacity((node(32, 8, 8), node(32, 8, name="b")))) == [(0.25, "", None)]
    assert places(Capacity((node(32, 8, None, 4),))) == [(0.25, "a", "0"), (0.5, "a", "2")]


def test_a_broken_node_or_too_small_a_gpu_is_left_out():
    assert places(Capacity((node(4, 8), node(4, None, name="b"))), gpus=0.5) == [
        (0.5, "!in(b)", None)
    ]
    assert places(LAB, step=17 * GIB) == [(1, "!in(b)", None)]


def test_auto_leaves_no_gpu_idle_for_want_of_cpus():
    assert allocation(Capacity((node(4, 80, 80, 80, 80),))).gpus == 1


def test_jobs_are_placed_until_the_gpus_are_full_and_each_gpu_holds_its_jobs():
    draw = random.Random(0)
    for _ in range(100):
        sizes = [[draw.choice([4, 8, 24]) for _ in range(draw.randint(1, 3))] for _ in range(3)]
        nodes = [node(64, *free, name=name) for free, name in zip(sizes, "abc", strict=True)]
        capacity, step = Capacity(tuple(nodes)), int(4 * GIB * draw.random() ** 2)
        allocator, taken = Allocator(Resources(), None, capacity), []
        request = allocation(capacity, step=step).request
        while chosen := allocator.place(request, taken):
            taken.append(chosen)
            assert all(step <= chosen.gpus * gpu.free for _, gpu in chosen.among)
        assert len(taken) == slots(capacity, request)
        for chosen in set(taken):
            assert taken.count(chosen) * chosen.gpus <= len(chosen.among)


def test_the_cap_is_a_share_of_what_was_free_on_the_gpu_that_the_job_got(monkeypatch):
    caps, about = [], SimpleNamespace(uuid="a1", total_memory=80 * GIB)
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "0")
    monkeypatch.setattr(torch.cuda, "is_available", lambda: True)
    monkeypatch.setattr(torch.cuda, "get_device_properties", lambda _: about)
    monkeypatch.setattr(torch.cuda, "set_per_process_memory_fraction", lambda *a: caps.append(a))
    with threads(1):
        assert claim(allocation(Capacity((node(8, None, 40),)), gpus=0.25)).type == "cuda"
    assert os.environ["CUDA_VISIBLE_DEVICES"] == "1"
    assert caps == [(9.5 / 80, 0)]


@pytest.mark.parametrize(
    ("capacity", "request_", "remedy"),
    [
        (CPUS, {"gpus": 0.25}, "auto"),
        (CPUS, {"cpus": 9}, "cpus_per_trial"),
        (LAB, {"gpus": 1.5}, "one GPU"),
        (LAB, {"gpus": 1e-5}, "0.001"),
        (LAB, {"step": 50 * GIB}, "batch size"),
        (Capacity((node(64), node(2, 1))), {"gpus": 1, "cpus": 4}, "cpus_per_trial"),
    ],
)
def test_a_request_that_can_never_be_met_is_refused(capacity, request_, remedy):
    with pytest.raises(InputError, match=remedy):
        allocation(capacity, **request_)


@pytest.mark.parametrize("gpus", [0.001, 0.0625, 0.25, 0.3333, 0.4, 0.9])
def test_larger_shares_end_at_the_whole_of_the_largest_gpu(gpus):
    steps = [offers(LAB, ResourceRequest(1, gpus))[0]]
    while found := offers(LAB, steps[-1].larger()):
        steps.append(found[0])
    fractions = [step.gpus for step in steps[:-1]]
    assert fractions == sorted(set(fractions))
    assert steps[-2:] == [Allocation(1, 1), Allocation(1, 1, "!in(b)")]
    assert Allocation(1, 0).larger() is None


def test_workers_that_have_yet_to_join_count_as_slots():
    assert slots(Capacity((node(0), node(8, 1)), absent=3), ResourceRequest(1, 0.25)) == 16


class Branching(nn.Conv1d):
    def forward(self, x):
        return super().forward(x) if x.abs().max() > 0 else x


@pytest.mark.parametrize("layer", [nn.Conv1d, Branching])
def test_measure_finds_the_activations_of_a_step(layer):
    activation = 32 * 64 * 1000 * 4
    measured = measure(nn.Sequential(layer(4, 64, 1), nn.Tanh()), (32, 4, 1000))
    assert 2 * activation <= measured <= 4 * activation


def test_measure_leaves_the_model_and_the_random_numbers_alone():
    model = models.build("eegnet", n_chans=8, n_times=256, n_outputs=2, sfreq=128)
    weights = {name: value.clone() for name, value in model.state_dict().items()}
    generator = torch.get_rng_state()
    assert measure(model, (128, 8, 256)) > 2 * measure(model, (8, 8, 256))
    assert torch.equal(generator, torch.get_rng_state())
    torch.testing.assert_close(dict(model.state_dict()), weights, rtol=0, atol=0)
