import pytest
import torch

from sweep.training.schedule import one_cycle


@pytest.mark.parametrize("steps", [5, 10, 37, 250])
def test_one_cycle_agrees_with_pytorch(steps):
    optimizer = torch.optim.Adam([torch.zeros(1, requires_grad=True)])
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimizer, 1.0, total_steps=steps)
    group = optimizer.param_groups[0]
    for step in range(steps):
        assert one_cycle(step, steps) == pytest.approx((group["lr"], group["betas"][0]))
        optimizer.step()
        schedule.step()
