"""Chooses the trials of the models that `auto` adds, from the cheap models' scores.

Every decision reads only the predictions of one blind group's own searches, so it is as blind to
that group's test subjects as the searches are. `models/auto.py` holds the tables.
"""

from collections.abc import Mapping

from optuna.trial import TrialState

from models import auto
from sweep.design import SearchId
from sweep.design.study import Design
from sweep.record.study import Study
from sweep.record.trials import DRAWN, PUBLISHED, preset_of, read_out_of_fold
from sweep.search.race import CLEAR, Jackknife
from sweep.settings.schema import AUTO_ADAPTED
from sweep.tasks.catalogue import Array
from sweep.tasks.scorer import Scorer


def waits_for(design: Design, search: SearchId) -> list[SearchId]:
    """The searches of the same protocol and group that must end before `search` starts."""
    label, protocol, group = search
    if not design.screened(label) or label not in auto.NETWORKS:
        return []
    return [
        (model, protocol, group)
        for model in dict.fromkeys(signal.model for signal in auto.SIGNALS.values())
        # Under a time budget, the search of a model that the user named may take all the time.
        if model in design.candidates
        and design.trials(model)
        and (design.screened(model) or not design.settings.minutes)
    ]


def presets_to_try(design: Design, study: Study, search: SearchId) -> list[str] | None:
    """Exactly the trials to run, in order, or None for the usual order and budget.

    Call it once the searches of `waits_for` have ended. "drawn" stands for one of Optuna's draws,
    and an empty list skips the search.
    """
    label, protocol, group = search
    if not design.screened(label):
        return None
    scorer, most = design.scorer(protocol, group), design.trials(label)
    if label in auto.CHEAP:
        wanted = list(auto.CHEAP[label])
    elif label in auto.ADAPTED:
        # Scores are pooled where a subject has one class, which adapting would erase, and where
        # the tested people were trained on.
        tuned = design.settings.search.trials and design.settings.search.portfolio
        if scorer.pooled or not tuned or label not in design.blends.get(AUTO_ADAPTED, ()):
            return []
        wanted = list(auto.CHEAP[auto.ADAPTED[label]])
    elif label in auto.NETWORKS:
        found = signals(scorer, design.metric, _detected(design, study, search))
        wanted = network_trials(label, found, len(design.cohort.channels))
        if not wanted:
            return []
    else:
        return None
    # A preset is missing if it does not suit the windows, or if fixed settings make it another.
    presets = design.candidates[label].presets
    kept = [preset for preset in wanted if preset in presets]
    kept = kept or list(presets)[:1] or [PUBLISHED]
    return [*kept, *[DRAWN] * most * (label in auto.NETWORKS)][:most]


def signals(scorer: Scorer, metric: str, detected: Mapping[str, Array]) -> dict[str, bool]:
    """Rank the kinds of signal by the predictions of the cheap model that detects each.

    Returns each kind, the likeliest first, with whether it is plausible: whether it does not
    clearly trail the first. If no kind clearly beats a constant prediction, the scores say nothing,
    and the usual kinds are all plausible in their usual order.
    """
    scores = {kind: Jackknife.of(scorer, metric, outputs) for kind, outputs in detected.items()}
    kinds = [
        kind
        for kind, score in scores.items()
        if (mirrored := auto.SIGNALS[kind].mirrored) not in scores
        or scores[mirrored].trails(score, CLEAR)
    ]
    kinds.sort(key=lambda kind: -scores[kind].merit)
    if kinds:
        best = scores[kinds[0]]
        if Jackknife.of_constant(scorer, metric, detected[kinds[0]]).trails(best, CLEAR):
            return {kind: not scores[kind].trails(best, CLEAR) for kind in kinds}
    return {kind: True for kind, signal in auto.SIGNALS.items() if not signal.mirrored}


def network_trials(label: str, found: Mapping[str, bool], n_chans: int) -> list[str]:
    """The presets that a network tries, given the `signals` that were found."""
    first = next(iter(found))
    plausible = [kind for kind in found if found[kind]]
    if label == auto.NETWORKS[0]:
        # The runner-up guards against a signal that only a network finds. The race stops it early.
        return list(dict.fromkeys([*list(found)[:2], *plausible]))
    return plausible if label == auto.SIGNALS[first].network or n_chans <= auto.FEW_CHANNELS else []


def _detected(design: Design, study: Study, search: SearchId) -> dict[str, Array]:
    """For each kind of signal, the predictions of its detector, if that trial ran to the end."""
    stored, found = study.optuna_studies(), {}
    for cheap in waits_for(design, search):
        complete = stored[cheap].get_trials(deepcopy=False, states=[TrialState.COMPLETE])
        numbers = {preset_of(trial): trial.number for trial in complete}
        for kind, signal in auto.SIGNALS.items():
            if signal.model == cheap[0] and complete:
                # In the search of a model that the user named, the race may have stopped it.
                instead = None if signal.mirrored else stored[cheap].best_trial.number
                if (number := numbers.get(signal.preset, instead)) is not None:
                    found[kind] = read_out_of_fold(study.path, cheap, number, design.cohort)
    return {kind: outputs for kind, outputs in found.items() if outputs is not None}
