import random

import pytest
import torch
from torch import nn

import models
from data.errors import InputError
from sweep.cluster.capacity import GIB, Capacity, Node, Share
from sweep.cluster.footprint import measure
from sweep.cluster.shares import choose, is_out_of_memory

CPUS = Capacity((Node(8),))
LAB = Capacity((Node(32, 2, 24 * GIB), Node(16, 1, 8 * GIB)))


def share(capacity, gpus="auto", cpus=1, step=GIB):
    return choose(capacity, gpus_per_trial=gpus, cpus_per_trial=cpus, memory=lambda: step)


def test_auto_takes_cpus_when_there_is_no_gpu_and_measures_nothing():
    chosen = choose(CPUS, gpus_per_trial="auto", cpus_per_trial=2, memory=lambda: 1 / 0)
    assert (chosen, CPUS.slots(chosen)) == (Share(2, 0), 4)


def test_auto_is_sized_by_the_smallest_card():
    assert share(LAB) == Share(1, 0.25)
    assert LAB.slots(share(LAB)) == 12


def test_auto_leaves_no_card_idle_for_want_of_cpus():
    assert share(Capacity((Node(4, 4, 80 * GIB),))).gpus == 1


def test_an_automatic_share_always_holds_the_step_and_has_a_slot():
    draw = random.Random(0)
    for _ in range(500):
        nodes = [
            Node(draw.randint(1, 64), draw.randint(1, 8), draw.randint(4, 80) * GIB)
            for _ in range(draw.randint(1, 3))
        ]
        capacity, smallest = Capacity(tuple(nodes)), min(node.card for node in nodes)
        step = int(smallest * draw.random() ** 4)
        chosen = share(capacity, step=step)
        assert step <= chosen.gpus * smallest <= smallest
        assert capacity.slots(chosen) >= 1


@pytest.mark.parametrize(
    ("capacity", "request_", "remedy"),
    [
        (CPUS, {"gpus": 0.25}, "auto"),
        (CPUS, {"cpus": 9}, "cpus_per_trial"),
        (LAB, {"gpus": 1.5}, "one GPU"),
        (LAB, {"gpus": 1e-5}, "0.001"),
        (LAB, {"step": 40 * GIB}, "batch size"),
        (Capacity((Node(64), Node(2, 1, GIB))), {"gpus": 1, "cpus": 4}, "cpus_per_trial"),
    ],
)
def test_a_request_that_can_never_be_met_is_refused(capacity, request_, remedy):
    with pytest.raises(InputError, match=remedy):
        share(capacity, **request_)


@pytest.mark.parametrize("gpus", [0.001, 0.0625, 0.25, 0.3333, 0.4, 0.9])
def test_larger_shares_end_at_a_whole_gpu(gpus):
    steps = [Share(1, gpus)]
    while larger := steps[-1].larger():
        assert larger.gpus > steps[-1].gpus
        steps.append(larger)
    assert steps[-1] == Share(1, 1)
    assert Share(1, 0).larger() is None


def test_workers_that_have_yet_to_join_count_as_slots():
    assert Capacity((Node(0), Node(8, 1, GIB)), absent=3).slots(Share(1, 0.25)) == 16


def test_out_of_memory_is_recognised_through_wrappers():
    wrapped = ValueError("step failed")
    wrapped.__cause__ = torch.OutOfMemoryError()
    assert is_out_of_memory(wrapped)
    assert is_out_of_memory(RuntimeError("CUDA error: CUBLAS_STATUS_ALLOC_FAILED"))
    assert not is_out_of_memory(RuntimeError("shapes do not match"))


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
