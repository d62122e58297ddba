"""`--dry-run`: the jobs that a command would run, how they would be packed, and for how long."""

from pathlib import Path

from rich import box
from rich.table import Table

from sweep import remote
from sweep.cluster import runtime
from sweep.cluster.allocations import own_device, threads
from sweep.cluster.capacity import Capacity
from sweep.cluster.workers import Allocator, admit
from sweep.commands.pipeline import Command, create_design, read_best
from sweep.design.cohorts import origin
from sweep.design.study import Design
from sweep.display.terminal import console, duration, say
from sweep.evaluation.plan import plan_folds
from sweep.record.study import Study
from sweep.record.writer import check_continues
from sweep.settings import Settings
from sweep.training.job import Job
from sweep.training.pace import seconds_per_window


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
    allocator = Allocator(settings.resources, design.cohort, capacity)
    # Steps are timed here, also for a cluster.
    elsewhere = target.remote or target.address
    (here,) = (Capacity.of_machine(capacity.gpus) if elsewhere else capacity).nodes
    on = own_device(here)
    trials = _trials(design, study) if command != "evaluate" else {}
    folds = _folds(design, study, best_file, trials) if command != "search" else {}
    table = Table(
        "Model", "Trials", "Folds", "Share", "Slots", "Step memory", "Time", box=box.SIMPLE_HEAD
    )
    total, device = 0.0, "GPU" if on.type == "cuda" else "CPU"
    for label in design.candidates:
        jobs = [job for trial in trials.get(label, []) for job in trial] + folds.get(label, [])
        if not jobs:
            table.add_row(label, "0", "0")
            continue
        allocation = allocator.allocate(jobs[0])
        slots = allocator.slots(allocation)
        with threads(allocation.cpus):
            rate = seconds_per_window(design.cohort, jobs[0], on)
        seconds = rate * sum(job.work(at_most=True) for job in jobs) / min(slots, len(jobs))
        total += seconds
        counts = (str(len(own)) for own in (trials.get(label, []), folds.get(label, [])))
        memory = f"{allocator.memory(jobs[0]) / 2**20:,.0f} MiB"
        table.add_row(label, *counts, str(allocation), str(slots), memory, duration(seconds))
    console.print(table)
    say(
        f"Room: {allocator.capacity}. Data: {design.cohort.x.nbytes / 2**20:,.0f} MiB, once a node."
    )
    say(
        f"Estimated time: up to {duration(total)} at the speed of this machine's {device}. "
        "Pruning and early stopping shorten it."
    )


def _capacity(target: remote.Target, gpus_per_trial: float | str) -> Capacity:
    if target.remote:
        return remote.capacity(target, gpus_per_trial)
    if target.address is None:
        return Capacity.of_machine(gpus_per_trial)
    with runtime.connect(target.address, say=say):
        return Capacity.foreseen(gpus_per_trial)


def _trials(design: Design, study: Study | None) -> dict[str, list[list[Job]]]:
    """Each trial still to run, as a job a split. A draw counts as the last preset."""
    ended = {}
    if study is not None:
        finished = study.trials().query("state != 'running'")
        ended = finished.groupby(["model", "protocol", "group"]).size().to_dict()
    jobs: dict[str, list[list[Job]]] = {}
    for search in design.searches():
        presets = [{}, *design.candidates[search[0]].presets.values()]
        for number in range(ended.get(search, 0), design.trials(search[0])):
            chosen = presets[min(number, len(presets) - 1)]
            trial = [job.as_trial() for job in design.trial_jobs(search, chosen)]
            jobs.setdefault(search[0], []).append(trial)
    return jobs


def _folds(
    design: Design, study: Study | None, best_file: Path | None, trials: dict[str, list[list[Job]]]
) -> dict[str, list[Job]]:
    """The folds still to run. A search that has yet to end may change all of its model's."""
    best = read_best(design.settings, best_file)
    jobs: dict[str, list[Job]] = {}
    for fold in plan_folds(design, best, study.planned() if study else []):
        label = fold.row["model"]
        if fold.members:
            continue
        count = int(study is None or not study.is_done(fold.key))
        if trials.get(label) and fold.row["variant"] == "tuned":
            count = 1
        elif trials.get(label) and not (best and label in best.models):
            count = 1 + count * design.settings.evaluate.defaults
        jobs.setdefault(label, []).extend([fold.job] * count)
    return jobs
