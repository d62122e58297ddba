"""One search, for one model, protocol and group: an Optuna study that can be taken up again."""

import shutil
from contextlib import suppress
from pathlib import Path
from typing import Any

import optuna
from optuna.trial import FrozenTrial, TrialState

from sweep.design import SearchId
from sweep.design.study import Design
from sweep.record import trials
from sweep.record.schema import TrialOutcome
from sweep.record.storage import digest
from sweep.record.study import Study
from sweep.record.trials import DRAWN, PUBLISHED
from sweep.search import proposals
from sweep.search.race import is_beaten
from sweep.search.trial_runner import TrialReport
from sweep.tasks.catalogue import LOWER_IS_BETTER


class ModelSearch:
    def __init__(self, search: SearchId, design: Design, record: Study) -> None:
        self.id, self._design, self._record = search, design, record
        self._candidate, self.scorer = design.candidates[search[0]], design.scorer(*search[1:])
        settings = design.settings.search
        basis = _basis(search, design)
        _forget_if_barren(search, basis, record)
        self.study = optuna.create_study(
            storage=record.storage,
            study_name=trials.study_name(search),
            direction="minimize" if design.metric in LOWER_IS_BETTER else "maximize",
            # ASHA. Unlike Tune's own, it keeps its rungs in the database, through any restart.
            pruner=optuna.pruners.SuccessiveHalvingPruner(settings.grace, settings.reduction),
            load_if_exists=True,
        )
        self.study.set_user_attr("basis", basis)
        past = self.study.get_trials(deepcopy=False)
        self._interrupted = [trial for trial in past if not trial.state.is_finished()]
        tried = {trials.preset_of(t) for t in past}
        wanted = design.trials(search[0])
        hurried = design.settings.minutes is not None and wanted > len(self._candidate.presets)
        self._untried = [
            r for r in proposals.order(self._candidate, hurried=hurried) if r not in tried
        ]
        self.ended = len(past) - len(self._interrupted)
        self.waiting = max(wanted, len(past)) - self.ended
        # The preset of each running trial.
        self._running: dict[int, str] = {}

    @property
    def running(self) -> int:
        return len(self._running)

    @property
    def ready(self) -> bool:
        """Whether a trial can start. Draws start from the best preset, so they wait for all."""
        drawing = self._candidate.presets and not (self._untried or self._interrupted)
        return self.waiting > 0 and not (drawing and set(self._running.values()) - {DRAWN})

    @property
    def leader(self) -> FrozenTrial | None:
        with suppress(ValueError):  # no trial is complete
            return self.study.best_trial
        return None

    @property
    def _next_preset(self) -> str:
        return self._untried[0] if self._untried else DRAWN

    def upcoming(self) -> dict[str, Any]:
        """The settings that the next trial has, or that its draw starts from."""
        return self._start(self._next_preset)

    def skip(self) -> None:
        """Pass over the next preset, or end the search if there is none."""
        self.waiting = self.waiting if self._untried else 0
        del self._untried[:1]

    def _start(self, preset: str) -> dict[str, Any]:
        if preset != DRAWN:
            return dict(self._candidate.presets.get(preset, {}))
        leader = self.leader
        return trials.chosen_by(leader) if leader and self._candidate.presets else {}

    def ask(self) -> optuna.Trial:
        """The next trial: an interrupted one again, or a new one."""
        old = self._interrupted.pop(0) if self._interrupted else None
        number = old.number if old else self.ended + self.running
        preset = trials.preset_of(old) if old else self._next_preset
        self._untried = [name for name in self._untried if name != preset]
        start, search = self._start(preset), self.id
        seed = int(digest(self._design.settings.seed, search[1:], number)[:8], 16)
        oversample = self._design.plans[search[1]].oversample
        values = self._candidate.effective(self._candidate.params(start, oversample=oversample))
        self.study.sampler, names = proposals.sampler(self._candidate, preset, values, number, seed)
        trial = self._reopen(old) if old else self._open(preset)
        if "settings" not in trial.user_attrs:
            for name in names:
                proposals.suggest(trial, name, self._candidate.space[name])
            listed = preset in self._candidate.presets
            trial.set_user_attr("settings", start if listed else start | trial.params)
        self.waiting -= 1
        self._running[trial.number] = preset
        return trial

    def _open(self, preset: str) -> optuna.Trial:
        """A trial is stored with its preset in one step, so that no kill parts the two."""
        self.study.enqueue_trial({}, user_attrs={"recipe": preset})
        return self.study.ask()

    def _reopen(self, old: FrozenTrial) -> optuna.Trial:
        if old.state == TrialState.WAITING:
            return self.study.ask()
        storage = self._record.storage
        study_id = storage.get_study_id_from_name(self.study.study_name)
        trial_id = storage.get_trial_id_from_study_id_trial_number(study_id, old.number)
        return optuna.Trial(self.study, trial_id)

    def should_prune(self, trial: optuna.Trial, report: TrialReport) -> bool:
        """ASHA judges draws within the first split, and every trial is raced after each split."""
        value, alone = report.outcome["value"], report.done and report.outcome["splits"] == 1
        if value is None:
            return False
        trial.report(value, report.outcome["epochs"])
        preset = trials.preset_of(trial)
        if report.at == "rung" or alone:
            # A preset sets the mark for the draws, but may start slowly and is not held to it.
            return preset != PUBLISHED and trial.should_prune() and preset == DRAWN
        if report.done or preset == PUBLISHED or (leader := self.leader) is None:
            return False
        cohort, metric = self._design.cohort, self._design.metric
        best = trials.read_out_of_fold(self._record.path, self.id, leader.number, cohort)
        return best is not None and is_beaten(self.scorer, metric, report.outputs, best)

    def checkpoint(self, trial: optuna.Trial) -> Path:
        return trials.search_dir(self._record.path, self.id) / f"{trial.number}.checkpoint"

    def tell(self, trial: optuna.Trial, ended: TrialReport | str, *, pruned: bool) -> None:
        """Record a trial's last report, or why it failed."""
        outcome = TrialOutcome(error=ended) if isinstance(ended, str) else ended.outcome.copy()
        if isinstance(ended, TrialReport) and len(ended.outputs):
            windows = self._design.scored_windows(*self.id[1:])[: len(ended.outputs)]
            where = self._record.path, self.id, trial.number
            trials.write_out_of_fold(*where, self._design.cohort, windows, ended.outputs)
        value = outcome.pop("value", None)
        trial.set_user_attr("outcome", outcome)
        if value is None:
            self.study.tell(trial, state=TrialState.FAIL)
        elif pruned:
            self.study.tell(trial, state=TrialState.PRUNED)
        else:
            self.study.tell(trial, value)
        self.checkpoint(trial).unlink(missing_ok=True)
        del self._running[trial.number]
        self.ended += 1


def _basis(search: SearchId, design: Design) -> str:
    """A digest of all that a trial's settings and checkpoint rest on."""
    jobs, candidate = design.trial_jobs(search, {}), design.candidates[search[0]]
    return digest(
        [design.cohort.fingerprint, candidate.network.identity, repr(candidate.space)],
        [design.metric, design.settings.seed, jobs[0].params, candidate.presets],
        design.settings.search.model_dump(exclude={"trials", "metric"}),
        *(part for job in jobs for part in (job.split.train, job.split.val, job.split.test)),
    )


def _forget_if_barren(search: SearchId, basis: str, record: Study) -> None:
    """A search with no result starts afresh if its basis has changed, or if a trial has failed,
    since the cause may be mended."""
    name = trials.study_name(search)
    with suppress(KeyError):
        stored = optuna.load_study(study_name=name, storage=record.storage)
        states = {trial.state for trial in stored.trials}
        stale = TrialState.FAIL in states or stored.user_attrs.get("basis") != basis
        if stale and not states & {TrialState.COMPLETE, TrialState.PRUNED}:
            shutil.rmtree(trials.search_dir(record.path, search), ignore_errors=True)
            optuna.delete_study(study_name=name, storage=record.storage)
