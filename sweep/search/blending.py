"""Chooses a blend's members and weights from the predictions that a group's searches held out."""

from collections import Counter
from collections.abc import Mapping, Sequence

import numpy as np

from sweep.search.race import CLEAR, Jackknife
from sweep.tasks.catalogue import TASKS, Array
from sweep.tasks.scorer import Scorer

# Each item is a model's name and the outputs of one of its trials.
Pool = Sequence[tuple[str, Array]]

MOST_MEMBERS = 5
# A trial counts as good if it has this share of the best trial's lead over a constant prediction.
NEAR = 0.5


def weigh(scorer: Scorer, metric: str, pool: Pool) -> Mapping[int, float]:
    return select(scorer, metric, pool)


def adapting_helps(scorer: Scorer, adapted: Array, strict: Array) -> bool:
    """Whether the adapted outputs score better in F1, or in RMSE for regression.

    Adapting removes each subject's offset, which moves the threshold and hardly the AUC.
    """
    metric = TASKS[scorer.task].headline[0]
    return Jackknife.of(scorer, metric, strict).trails(Jackknife.of(scorer, metric, adapted), 1)


def select(scorer: Scorer, metric: str, pool: Pool) -> Counter[int]:
    """Count how often each item of `pool` is picked under `search.rules: 1`.

    This is greedy selection with replacement from a sorted start (Caruana et al. 2004). It starts
    from the mean of the good models, and leaves a model out or takes a step only on clear evidence.
    """

    def mean(picks: list[int]) -> Array:
        return np.asarray(np.mean([pool[pick][1] for pick in picks], axis=0))

    def merit(picks: list[int]) -> tuple[float, float]:
        outputs = mean(picks)
        return scorer.merit(outputs, metric), scorer.merit(outputs, "loss")

    def jackknife(picks: list[int]) -> Jackknife:
        return Jackknife.of(scorer, metric, mean(picks))

    alone = {pick: merit([pick]) for pick in range(len(pool))}
    best, *others = sorted(alone, key=alone.__getitem__, reverse=True)
    leader, constant = jackknife([best]), Jackknife.of_constant(scorer, metric, pool[best][1])
    least = leader.merit - (1 - NEAR) * abs(leader.merit - constant.merit)
    near = [best] + [
        pick
        for pick in others
        if alone[pick][0] >= least or not jackknife([pick]).trails(leader, CLEAR)
    ]
    leaders: dict[str, int] = {}
    for pick in near:
        leaders.setdefault(pool[pick][0], pick)
    picks = list(leaders.values())[:MOST_MEMBERS]
    for _ in range(MOST_MEMBERS):
        steps = ([*picks, pick] for pick in near if len({*picks, pick}) <= MOST_MEMBERS)
        step = max(steps, key=merit)
        if not jackknife(picks).trails(jackknife(step), CLEAR):
            break
        picks = step
    return Counter(picks)
