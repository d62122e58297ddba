"""`--dry-run`: the jobs that a command would run, how they would be packed, and for how long."""

from collections.abc import Mapping
from itertools import cycle, product
from pathlib import Path

import torch
from rich import box
from rich.table import Table

from sweep import remote
from sweep.cluster import runtime
from sweep.cluster.allocations import own_device, threads
from sweep.cluster.capacity import Capacity
from sweep.cluster.workers import Allocator, admit, with_parallel
from sweep.commands.pipeline import Command, create_design, read_best
from sweep.design import SearchId
from sweep.design.cohorts import origin
from sweep.design.study import Design
from sweep.display.terminal import console, duration, say
from sweep.evaluation import learning, reliance
from sweep.evaluation.plan import plan_folds
from sweep.record.study import Study
from sweep.record.trials import DRAWN
from sweep.record.writer import check_continues
from sweep.scheduling.simulation import Script, ScriptedSearch, makespan, search_seconds
from sweep.search.model_search import progress_of, untried_presets
from sweep.search.stage import place_in_queue
from sweep.search.time_budget import REPORT_SECONDS, SECONDS_PER_JOB, fold_jobs, likely_settings
from sweep.settings import Settings
from sweep.training.job import Job
from sweep.training.pace import Pace, time_steps

# What it takes to load the data and start Ray, and for a worker to import its libraries.
RAY_SECONDS, WORKER_SECONDS = 8.0, 6.0
# Trials, each as its preset and one job per split.
Trials = list[tuple[str, list[Job]]]


def forecast(command: Command, settings: Settings, best_file: Path | None) -> None:
    say(origin(settings))
    target = remote.locate(settings.resources.address, settings.folder)
    say(f"It would run on {target.description}.")
    design = create_design(command, settings, best_file)
    study = Study(settings.folder) if (settings.folder / "study.yaml").exists() else None
    if study is not None:
        check_continues(study, design)
    capacity = _capacity(target, settings.resources.gpus_per_trial)
    admit(capacity.nodes)
    # Steps are timed here, also for a cluster.
    elsewhere = target.remote or target.address
    (here,) = (Capacity.of_machine(capacity.gpus) if elsewhere else capacity).nodes
    on = own_device(here)
    room = capacity if elsewhere else with_parallel(capacity, settings.resources)
    # --parallel may put several workers on each of this machine's CPUs.
    crowd = 1 if elsewhere else max(1, room.cpus / here.cpus)
    allocator = Allocator(settings.resources, design.cohort, room)
    timer = _Timer(design, allocator, on, crowd)
    searches = _trials(design, study) if command != "evaluate" else {}
    searching = {search[0] for search, own in searches.items() if own}
    folds = _folds(design, study, best_file, searching) if command != "search" else {}
    table = Table(
        "Model", "Trials", "Folds", "Share", "Slots", "Step memory", "Job time", box=box.SIMPLE_HEAD
    )
    slots = []
    for label in design.candidates:
        trials = [t for search, own in searches.items() if search[0] == label for _, t in own]
        jobs = [job for trial in trials for job in trial] + folds.get(label, [])
        if not jobs:
            table.add_row(label, "0", "0")
            continue
        slots.append(allocator.slots(allocation := allocator.allocate(jobs[0])))
        counts = str(len(trials)), str(len(folds.get(label, [])))
        memory = f"{allocator.memory(jobs[0]) / 2**20:,.0f} MiB"
        seconds = duration(sum(timer.seconds(label, job, at_most=True) for job in jobs))
        table.add_row(label, *counts, str(allocation), str(slots[-1]), memory, seconds)
    console.print(table)
    say(f"Room: {capacity}. Data: {design.cohort.x.nbytes / 2**20:,.0f} MiB, once a node.")
    usable = min(slots, default=1)
    fixed = RAY_SECONDS + WORKER_SECONDS * crowd + REPORT_SECONDS * (command != "search")
    likely, most = (
        fixed + _seconds(design, timer, searches, folds, usable, at_most=at_most)
        for at_most in (False, True)
    )
    say(
        f"Estimated time: about {duration(likely)} at the speed of this machine's "
        f"{'GPU' if on.type == 'cuda' else 'CPU'}, "
        f"or {duration(most)} if nothing stops early."
    )


class _Timer:
    """Times a few steps of each model at each batch size."""

    def __init__(
        self, design: Design, allocator: Allocator, device: torch.device, crowd: float
    ) -> None:
        self._design, self._allocator, self._device, self._crowd = design, allocator, device, crowd
        self._paces: dict[tuple[str, int], Pace] = {}
        self._examining = reliance.predictions_per_window(design.cohort)

    def seconds(self, label: str, job: Job, *, at_most: bool) -> float:
        training = self._pace(label, job).training * job.work(at_most=at_most)
        return training + SECONDS_PER_JOB * self._crowd  # Setting up needs a CPU throughout.

    def fold_seconds(self, label: str, job: Job, *, at_most: bool) -> float:
        predicted = self._design.examines(label) * self._examining * len(job.split.test)
        examining = predicted * self._pace(label, job).predicting
        return self.seconds(label, job, at_most=at_most) + examining

    def _pace(self, label: str, job: Job) -> Pace:
        if (key := (label, job.settings.batch_size)) not in self._paces:
            with threads(self._allocator.allocate(job).cpus):
                self._paces[key] = time_steps(self._design.cohort, job, self._device, self._crowd)
        return self._paces[key]


def _seconds(
    design: Design,
    timer: _Timer,
    searches: Mapping[SearchId, Trials],
    folds: Mapping[str, list[Job]],
    slots: int,
    *,
    at_most: bool,
) -> float:
    """Simulate the scheduler on these trials, and then on the folds."""
    scripted = []
    for search, trials in searches.items():
        scripts, splits = [], len(design.plans[search[1]].searches[search[2]])
        for number, (preset, jobs) in enumerate(trials):
            trial = progress_of(design, search, preset)
            seconds = [timer.seconds(search[0], job, at_most=at_most) for job in jobs]
            # The race is taken to stop trials after each number of splits equally often.
            stopped = trial.stoppable and not at_most
            scripts.append(Script(trial, seconds, splits - number % splits * stopped))
        concurrent = design.settings.search.concurrent
        scripted.append(
            ScriptedSearch(scripts, splits, concurrent, *place_in_queue(design, search))
        )
    lengths = [
        timer.fold_seconds(label, job, at_most=at_most) for label in folds for job in folds[label]
    ]
    return search_seconds(scripted, slots) + makespan(lengths, slots)


def _capacity(target: remote.Target, gpus_per_trial: float | str) -> Capacity:
    if target.remote:
        return remote.capacity(target, gpus_per_trial)
    if target.address is None:
        return Capacity.of_machine(gpus_per_trial)
    with runtime.connect(target.address, say=say):
        return Capacity.foreseen(gpus_per_trial)


def _trials(design: Design, study: Study | None) -> dict[SearchId, Trials]:
    """The trials that each search has still to run.

    Draws count as each of the presets in turn, and every other one with another batch size.
    """
    tried = {}
    if study is not None:
        finished = study.trials().query("state != 'running'")
        tried = finished.groupby(["model", "protocol", "group"])["recipe"].agg(list).to_dict()
    searches: dict[SearchId, Trials] = {}
    for search in design.searches():
        candidate, searches[search] = design.candidates[search[0]], []
        starts, sizes = (
            cycle([*candidate.presets.values()] or [{}]),
            candidate.space.get("batch_size"),
        )
        sizes = sizes if isinstance(sizes, list) else []
        changes = cycle([own for size in sizes for own in ({}, {"batch_size": size})] or [{}])
        for preset in untried_presets(design, search, tried.get(search, [])):
            listed = candidate.presets.get(preset, {})
            chosen = next(starts) | next(changes) if preset == DRAWN else listed
            jobs = [job.as_trial() for job in design.trial_jobs(search, chosen)]
            searches[search].append((preset, jobs))
    return searches


def _folds(
    design: Design, study: Study | None, best_file: Path | None, searching: set[str]
) -> dict[str, list[Job]]:
    """The folds still to run. A search that has yet to end may change all of its model's."""
    best, evaluate = read_best(design.settings, best_file), design.settings.evaluate
    jobs: dict[str, list[Job]] = {label: [] for label in design.candidates}
    untuned = {label for label in searching if not (best and label in best.models)}
    evaluated = [design, *(point.design for point in learning.points(design))]
    for search, own in product(design.searches(), evaluated):
        if search[0] in untuned:
            jobs[search[0]] += fold_jobs(own, search, likely_settings(design, search[0]))
    for fold in plan_folds(design, best, study.planned() if study else []):
        label, _, curve = fold.row["model"].partition("+")
        pending = study is None or not study.is_done(fold.key)
        if fold.members or (label in untuned and (curve or not evaluate.defaults)):
            continue
        if pending or (label in searching and fold.row["variant"] == "tuned"):
            jobs[label].append(fold.job)
    return jobs
