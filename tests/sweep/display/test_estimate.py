"""Stages played out on a clock of our own, to compare each estimate with what then happened."""

import heapq
import random

import pytest

from sweep.display.estimate import Estimate, Work


def play(jobs, workers, start_up):
    """Each estimate shown, over the truth. A worker's first job also takes `start_up`."""
    now, waiting, running, shown = 0.0, list(enumerate(jobs)), [], []
    estimate = Estimate(lambda: now)
    while waiting or running:
        while waiting and len(running) < workers:
            number, (work, seconds) = waiting.pop(0)
            estimate.begin(number, work)
            heapq.heappush(running, (now + seconds + start_up * (number < workers), number))
        if (left := estimate.left(work for _, (work, _) in waiting)) is not None:
            shown.append((now, left))
        now, number = heapq.heappop(running)
        estimate.end(number)
    return [left / (now - then) for then, left in shown if now - then > 1]


def search(draw):
    """Recipes, some raced out after a split, and then draws, most of them pruned at once."""
    paces = [10 ** draw.uniform(-0.5, 1.5) for _ in range(draw.randint(1, 5))]
    jobs = []
    for number in range(draw.choice([10, 20, 30])):
        for model, pace in [*enumerate(paces)] * 2:
            parts = [1, 1 / 3] if number < 6 else [1, 1 / 3, 1 / 9, 1 / 20, 1 / 20, 1 / 20]
            seconds = pace * draw.choice(parts) * draw.lognormvariate(0, 0.4) + 0.3
            jobs.append((Work(str(model), number >= 6), seconds))
    return jobs


def folds(draw):
    paces = [10 ** draw.uniform(-1, 1.5) for _ in range(draw.randint(1, 5))]
    order = [*range(len(paces)), *sorted([*range(len(paces))] * 15)]
    return [(Work(str(m), ""), paces[m] * draw.lognormvariate(0, 0.3)) for m in order]


@pytest.mark.parametrize(("stage", "often"), [(search, 0.5), (folds, 0.9)])
def test_the_first_estimate_is_within_a_factor_of_two(stage, often):
    draw = random.Random(0)
    played = [play(stage(draw), draw.choice([1, 2, 4]), start_up=20) for _ in range(60)]
    firsts = [ratios[0] for ratios in played if ratios]
    assert len(firsts) >= often * len(played)
    assert sum(0.5 <= ratio <= 2 for ratio in firsts) >= 0.9 * len(firsts)


def test_a_slow_start_is_not_taken_for_the_pace():
    ratios = play([(Work("eegnet", ""), 1.0)] * 40, workers=2, start_up=40)
    assert len(ratios) > 20
    assert all(0.5 <= ratio <= 2 for ratio in ratios)
