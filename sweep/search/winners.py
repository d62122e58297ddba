"""What the searches found: each model's best settings, and each group's blend."""

from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import optuna
from optuna.trial import TrialState

from data.errors import InputError
from sweep.design import SearchId
from sweep.design.blend import Blend, Member
from sweep.design.study import Design
from sweep.record.study import Study
from sweep.record.trials import chosen_by, preset_of, read_out_of_fold
from sweep.search.race import is_beaten
from sweep.settings.schema import AUTO
from sweep.tasks.catalogue import Array
from sweep.tasks.scorer import Scorer

MOST_MEMBERS = 5
# A trial counts as good if it has this share of the best trial's lead over a constant prediction.
NEAR = 0.5
# A difference is clear if it exceeds this many standard errors.
CLEAR = 2


def winners(design: Design, study: Study) -> dict[SearchId, dict[str, Any]]:
    """The entries of best.yaml."""
    stored = study.optuna_studies()
    searches = {search: stored[search] for search in design.searches() if _complete(stored[search])}
    tuned = design.settings.search.trials > 0
    found = {
        search: chosen_by(own.best_trial)
        for search, own in searches.items()
        if tuned and design.candidates[search[0]].space
    }
    for protocol, group in dict.fromkeys(s[1:] for s in searches if s[0] in design.blended):
        own = {
            s: searches[s]
            for s in searches
            if s[0] in design.blended and s[1:] == (protocol, group)
        }
        found[AUTO, protocol, group] = _blend(design, study, own).model_dump()
    return found


def select(scorer: Scorer, metric: str, pool: Sequence[tuple[str, Array]]) -> Counter[int]:
    """Count how often each item of `pool`, a model's name and a trial's outputs, is picked.

    This is greedy selection with replacement from a sorted start (Caruana et al. 2004). On the few
    subjects of a search, greed alone fits noise and loses to a plain mean of the good models. So
    it starts from that mean, and leaves a model out or takes a step only on clear evidence.
    """

    def mean(picks: list[int]) -> Array:
        return np.asarray(np.mean([pool[pick][1] for pick in picks], axis=0))

    def merit(picks: list[int]) -> tuple[float, float]:
        return scorer.merit(mean(picks), metric), scorer.merit(mean(picks), "loss")

    alone = {pick: merit([pick]) for pick in range(len(pool))}
    best, *others = sorted(alone, key=alone.__getitem__, reverse=True)
    constant = np.broadcast_to(pool[best][1].mean(axis=0), pool[best][1].shape)
    least = alone[best][0] - (1 - NEAR) * abs(alone[best][0] - scorer.merit(constant, metric))
    near = [best] + [
        pick
        for pick in others
        if alone[pick][0] >= least
        or not is_beaten(scorer, metric, pool[pick][1], pool[best][1], CLEAR)
    ]
    leaders: dict[str, int] = {}
    for pick in near:
        leaders.setdefault(pool[pick][0], pick)
    picks = list(leaders.values())[:MOST_MEMBERS]
    for _ in range(MOST_MEMBERS):
        steps = ([*picks, pick] for pick in near if len({*picks, pick}) <= MOST_MEMBERS)
        step = max(steps, key=merit)
        if not is_beaten(scorer, metric, mean(picks), mean(step), CLEAR):
            break
        picks = step
    return Counter(picks)


def _blend(design: Design, study: Study, searches: dict[SearchId, optuna.Study]) -> Blend:
    pool = [
        entry for search in searches for entry in _offers(design, study, search, searches[search])
    ]
    if not pool:
        raise InputError(
            f"The trials of {study.path} are from a release that kept no predictions of theirs, "
            "so there is nothing to blend. Raise --trials, or give a new --out."
        )
    scorer = design.scorer(*next(iter(searches))[1:])
    offers = [(member.model, outputs) for member, outputs in pool]
    picks = select(scorer, design.metric, offers).most_common()
    total = sum(count for _, count in picks)
    mean = np.sum([count / total * pool[pick][1] for pick, count in picks], axis=0)
    members = [pool[pick][0].model_copy(update={"weight": n / total}) for pick, n in picks]
    return Blend(members=members, score=scorer.score(mean, design.metric))


def _offers(
    design: Design, study: Study, search: SearchId, own: optuna.Study
) -> Iterator[tuple[Member, Array]]:
    """A search's complete trials. Under a time budget, a network offers only its winner."""
    thrifty = design.settings.minutes and not design.candidates[search[0]].network.closed_form
    for trial in [own.best_trial] if thrifty else _complete(own):
        outputs = read_out_of_fold(study.path, search, trial.number, design.cohort)
        if outputs is not None:
            yield (
                Member(model=search[0], recipe=preset_of(trial), settings=chosen_by(trial)),
                outputs,
            )


def _complete(search: optuna.Study) -> list[optuna.trial.FrozenTrial]:
    return search.get_trials(deepcopy=False, states=[TrialState.COMPLETE])
