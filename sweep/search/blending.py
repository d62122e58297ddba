"""Chooses a blend's members and weights from the predictions that a group's searches held out."""

from collections import Counter, defaultdict
from collections.abc import Collection, Sequence

import numpy as np

from sweep.search.race import CLEAR, Jackknife
from sweep.tasks.catalogue import TASKS, Array
from sweep.tasks.scorer import Scorer

# Each item is a model's name and the outputs of one of its trials.
Pool = Sequence[tuple[str, Array]]

# The most members under `search.rules: 1`.
MOST_MEMBERS = 5
# A network's weight is shared with one more of its trials for every three that it has, up to this.
MOST_COMPANIONS = 4
# Each of those has this share of the winner's lead. A standard error would be too narrow a margin,
# since the winner of many trials is a lucky one.
COMPANION = 0.75
# A trial counts as good if it has this share of the best trial's lead over a constant prediction.
NEAR = 0.5
# A member's weight is its share of the best lead, to this power.
POWER = 3


def weigh(scorer: Scorer, metric: str, pool: Pool, networks: Collection[str]) -> dict[int, float]:
    """Weigh the items of `pool`, in which each model's winner comes before its other trials.

    A model's weight follows from its winner's lead over a constant prediction. That reads one score
    per model, so it fits less noise than weights that are chosen together. Each of the `networks`
    then shares its weight with its best other trials, which averages out the noise of training.
    """
    trials = defaultdict(list)
    for place, (model, _) in enumerate(pool):
        trials[model].append(place)
    constant = Jackknife.of_constant(scorer, metric, pool[0][1]).merit
    leads = {m: scorer.merit(pool[own[0]][1], metric) - constant for m, own in trials.items()}
    best = max(leads.values())
    weights: dict[int, float] = {}
    for model, own in trials.items():
        # If no model beats the constant, their order means nothing, and all count alike.
        if (share := leads[model] / best if best > 0 else 1) < NEAR:
            continue
        winner, *others = own
        sharing = [winner]
        if model in networks and (room := min(MOST_COMPANIONS, len(own) // 3)):
            theirs = {place: scorer.merit(pool[place][1], metric) - constant for place in others}
            near = [place for place in others if theirs[place] >= COMPANION * leads[model]]
            sharing += sorted(near, key=lambda place: -theirs[place])[:room]
        weights |= dict.fromkeys(sharing, share**POWER / len(sharing))
    return weights


def adapting_helps(scorer: Scorer, adapted: Array, strict: Array, errors: float) -> bool:
    """Whether the adapted outputs lead by so many standard errors in F1, or in RMSE.

    Adapting removes each subject's offset, which moves the threshold and hardly the AUC.
    """
    metric = TASKS[scorer.task].headline[0]
    before, after = (Jackknife.of(scorer, metric, outputs) for outputs in (strict, adapted))
    return before.trails(after, errors)


def select(scorer: Scorer, metric: str, pool: Pool) -> Counter[int]:
    """Count how often each item of `pool` is picked for a blend under `search.rules: 1`.

    This is greedy selection with replacement from a sorted start (Caruana et al. 2004). On the few
    subjects of a search, greed alone fits noise and loses to a plain mean of the good models. So
    it starts from that mean, and leaves a model out or takes a step only on clear evidence.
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
