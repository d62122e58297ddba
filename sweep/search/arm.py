"""One search, for one model, protocol and group: an Optuna study that can be taken up again."""

from contextlib import suppress
from typing import Any

import optuna
from optuna.samplers import PartialFixedSampler, TPESampler
from optuna.trial import TrialState

from sweep.design.ids import SearchId
from sweep.design.study import Design
from sweep.record.storage import digest
from sweep.record.trials import study_name
from sweep.settings.schema import Range, Value
from sweep.training.tasks import LOWER_IS_BETTER

# TPE draws at random until this many trials have a score.
STARTUP_TRIALS = 5


class Arm:
    def __init__(
        self, search: SearchId, design: Design, storage: optuna.storages.BaseStorage
    ) -> None:
        self.id, self._design, self._storage = search, design, storage
        settings = design.settings.search
        _forget_if_barren(study_name(search), storage)
        self.study = optuna.create_study(
            storage=storage,
            study_name=study_name(search),
            direction="minimize" if design.metric in LOWER_IS_BETTER else "maximize",
            # ASHA. Unlike Tune's own, it keeps its rungs in the database, through any restart.
            pruner=optuna.pruners.SuccessiveHalvingPruner(settings.grace, settings.reduction),
            load_if_exists=True,
        )
        trials = self.study.get_trials(deepcopy=False)
        self._interrupted = [trial.number for trial in trials if not trial.state.is_finished()]
        self.ended = len(trials) - len(self._interrupted)
        self.waiting = max(settings.trials, len(trials)) - self.ended
        self.running = 0

    def ask(self) -> optuna.Trial:
        """The next trial: an interrupted one again, or a new one. The first has the defaults."""
        if self._interrupted:
            storage = self._storage
            study_id = storage.get_study_id_from_name(self.study.study_name)
            number = self._interrupted.pop(0)
            self._seed_sampler(number)
            trial = optuna.Trial(
                self.study, storage.get_trial_id_from_study_id_trial_number(study_id, number)
            )
        else:
            self._seed_sampler(self.ended + self.running)
            trial = self.study.ask()
        for name, values in self._design.candidates[self.id[0]].space.items():
            # A default outside the range is still the first trial's value, unknown to Optuna.
            if trial.number > 0 or _holds(values, self._defaults[name]):
                _suggest(trial, name, values)
        self.waiting -= 1
        self.running += 1
        return trial

    def tell(self, trial: optuna.Trial, outcome: dict[str, Any], *, pruned: bool) -> None:
        value = outcome.pop("value", None)
        trial.set_user_attr("outcome", outcome)
        if value is None:
            self.study.tell(trial, state=TrialState.FAIL)
        elif pruned:
            self.study.tell(trial, state=TrialState.PRUNED)
        else:
            self.study.tell(trial, value)
        self.running -= 1
        self.ended += 1

    @property
    def _defaults(self) -> dict[str, Any]:
        space = self._design.candidates[self.id[0]].space
        params = self._design.trial_job(self.id, {}).params
        return {name: params.get(name) for name in space}

    def _seed_sampler(self, number: int) -> None:
        """A seed a trial, so that a search draws the same whether or not it was interrupted."""
        seed = int(digest(self._design.settings.seed, self.id[1:], number)[:8], 16)
        sampler = TPESampler(
            seed=seed, n_startup_trials=STARTUP_TRIALS, multivariate=True, constant_liar=True
        )
        self.study.sampler = sampler if number else PartialFixedSampler(self._defaults, sampler)


def _forget_if_barren(name: str, storage: optuna.storages.BaseStorage) -> None:
    """A search with no score yet starts afresh, since the cause of its failures may be mended."""
    with suppress(KeyError):
        study = optuna.load_study(study_name=name, storage=storage)
        if not study.get_trials(states=[TrialState.COMPLETE, TrialState.PRUNED]):
            optuna.delete_study(study_name=name, storage=storage)


def _whole(values: Range) -> bool:
    return all(isinstance(end, int) for end in (values.low, values.high, values.step or 1))


def _holds(values: Range | list[Value], value: Any) -> bool:
    if isinstance(values, list):
        return value in values
    if not isinstance(value, int | float) or not values.low <= value <= values.high:
        return False
    step = values.step or (1 if _whole(values) else None)
    return step is None or round((value - values.low) / step, 8).is_integer()


def _suggest(trial: optuna.Trial, name: str, values: Range | list[Value]) -> None:
    if isinstance(values, list):
        trial.suggest_categorical(name, values)
    elif _whole(values):
        low, high, step = int(values.low), int(values.high), int(values.step or 1)
        trial.suggest_int(name, low, high, step=step, log=values.log)
    else:
        trial.suggest_float(name, values.low, values.high, step=values.step, log=values.log)
