"""One training step on the fast paths against the same network in stock layers, on one thread.

Prints step times from interleaved runs, peak memory, and the bytes that the GPU path keeps for
the backward pass. It takes about three minutes. With `--device cuda` it measures a GPU, in mixed
precision as a study would train there.
"""

import argparse
import math
import multiprocessing
import resource
import statistics
import sys
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from typing import NamedTuple

import psutil
import torch
from rich.console import Console
from rich.table import Table
from torch import nn

import models
from models.layers import constrain
from sweep.training.gpu import half_type, is_out_of_memory

NETWORKS = ["inceptsadnet", "eegnet", "shallowconvnet", "eeginception", "interpretablecnn"]
CLASSES = 3
MEGABYTE = 1e6
CPU, CUDA = torch.device("cpu"), torch.device("cuda")
# A GPU runs behind the host, so it is timed over this many steps.
BURST = 10


class Case(NamedTuple):
    """A batch's shape and rate, and how many rounds it is timed for."""

    batch: int
    n_chans: int
    n_times: int
    sfreq: float
    rounds: int

    def __str__(self) -> str:
        return f"batch {self.batch} of {self.n_chans} x {self.n_times} at {self.sfreq} Hz"


CASES = {
    "driving": Case(128, 30, 1001, 250, rounds=3),
    "eegmat": Case(128, 19, 256, 128, rounds=5),
    "eegmat-32": Case(32, 19, 256, 128, rounds=9),
    "small": Case(32, 8, 128, 64, rounds=15),
}


def build(name: str, case: Case, fast: bool) -> nn.Module:
    torch.manual_seed(0)
    shape = {"n_chans": case.n_chans, "n_times": case.n_times, "sfreq": case.sfreq}
    return models.build(name, **shape, n_outputs=CLASSES, fast=fast)


def stepper(name: str, case: Case, fast: bool, device: torch.device = CPU) -> Callable[[int], None]:
    """A whole step on the first windows of a batch: forward, loss, backward, Adam, max-norm."""
    network, half = build(name, case, fast).to(device), half_type(device)
    scaler = torch.amp.GradScaler(device.type, enabled=half is torch.float16)
    optimiser = torch.optim.Adam(network.parameters(), fused=True)
    x, y = torch.randn(case[:3], device=device), torch.randint(CLASSES, case[:1], device=device)

    def step(windows: int) -> None:
        optimiser.zero_grad()
        with torch.autocast(device.type, half, enabled=half is not None):
            outputs = network(x[:windows])
        scaler.scale(nn.functional.cross_entropy(outputs.float(), y[:windows])).backward()
        scaler.step(optimiser)
        scaler.update()
        constrain(network)

    return step


def seconds(name: str, case: Case) -> list[float]:
    """Median CPU seconds of a stock and of a fast step.

    A round is a stock step and then three fast ones, since the first finds cold caches.
    """
    steps = [stepper(name, case, fast) for fast in (False, True)]
    taken: list[list[float]] = [[], []]
    for step in steps:
        step(2)  # loads the kernels and creates Adam's state
    for _ in range(case.rounds):
        for which in 0, 1, 1, 1:
            start = time.process_time()
            steps[which](case.batch)
            taken[which].append(time.process_time() - start)
    return [statistics.median(times) for times in taken]


def on_gpu(name: str, case: Case, fast: bool) -> tuple[float, float]:
    """A step's median milliseconds and peak megabytes, which are NaN if it does not fit."""
    torch.cuda.empty_cache()
    torch.cuda.reset_peak_memory_stats()
    try:
        step, taken = stepper(name, case, fast, CUDA), []
        for _ in range(1 + case.rounds):  # the first chooses algorithms
            start = time.perf_counter()
            for _ in range(BURST):
                step(case.batch)
            torch.cuda.synchronize()
            taken.append((time.perf_counter() - start) / BURST)
    except RuntimeError as error:
        if not is_out_of_memory(error):
            raise
        return math.nan, math.nan
    return 1e3 * statistics.median(taken[1:]), torch.cuda.max_memory_allocated() / MEGABYTE


def card_tables(names: list[str], case: Case) -> list[Table]:
    found = {name: [on_gpu(name, case, fast) for fast in (False, True)] for name in names}
    return [
        compared(f"{what}, {case}", unit, {n: [f[at] for f in both] for n, both in found.items()})
        for at, (what, unit) in enumerate([("Training step", "ms"), ("Peak memory", "MB")])
    ]


def peak_bytes(name: str, case: Case, fast: bool) -> int:
    """Peak resident memory of two steps, above the process with its libraries loaded."""
    torch.set_num_threads(1)
    stepper(name, case._replace(batch=2), fast)(2)
    idle = psutil.Process().memory_info().rss
    step = stepper(name, case, fast)
    step(case.batch)
    step(case.batch)
    unit = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit - idle


def saved_bytes(name: str, case: Case, fast: bool) -> int:
    """What a forward pass keeps for the backward pass, on the path that a GPU takes."""
    network, saved = build(name, case, fast).to("meta"), {}

    def note(tensor: torch.Tensor) -> torch.Tensor:
        saved[tensor.untyped_storage()] = tensor.untyped_storage().nbytes()
        return tensor

    with torch.autograd.graph.saved_tensors_hooks(note, lambda tensor: tensor):
        network(torch.empty(case[:3], device="meta"))
    return sum(saved.values())


def compared(title: str, unit: str, rows: dict[str, list[float]]) -> Table:
    table = Table("Network", title=title, min_width=len(title))
    for heading in f"Stock, {unit}", f"Fast, {unit}", "Ratio":
        table.add_column(heading, justify="right")
    for name, (stock, fast) in rows.items():
        table.add_row(name, f"{stock:,.1f}", f"{fast:,.1f}", f"{stock / fast:.1f}x")
    return table


def memory(names: list[str], case: Case) -> list[Table]:
    spawn = multiprocessing.get_context("spawn")
    with ProcessPoolExecutor(1, spawn, max_tasks_per_child=1) as fresh:
        fresh.submit(peak_bytes, names[0], CASES["small"], True).result()  # compiles the kernels
        peaks = [fresh.submit(peak_bytes, names[0], case, f).result() for f in (False, True)]
    saved = {name: [saved_bytes(name, case, f) / MEGABYTE for f in (False, True)] for name in names}
    return [
        compared(
            f"Peak memory above idle, {case}", "MB", {names[0]: [p / MEGABYTE for p in peaks]}
        ),
        compared(f"Saved for backward on the GPU path, {case}", "MB", saved),
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--models", nargs="+", default=NETWORKS, metavar="NAME")
    parser.add_argument("--cases", nargs="*", default=list(CASES), choices=CASES)
    parser.add_argument("--no-memory", action="store_true", help="time the steps only")
    parser.add_argument("--device", choices=["cpu", "cuda"], default="cpu")
    options, console = parser.parse_args(), Console()
    torch.set_num_threads(1)
    if options.device == "cuda":
        if not torch.cuda.is_available():
            sys.exit("PyTorch has no CUDA device here. `eeg-sweep doctor` says why.")
        console.print(
            f"{torch.cuda.get_device_name()}, torch {torch.__version__}, {half_type(CUDA)}"
        )
        for case in options.cases:
            console.print(*card_tables(options.models, CASES[case])[: 2 - options.no_memory])
        return
    if not options.no_memory:  # first, since on Linux a child starts from its parent's peak
        console.print(*memory(options.models, CASES["driving"]))
    for case in map(CASES.__getitem__, options.cases):
        rows = {name: [1e3 * s for s in seconds(name, case)] for name in options.models}
        console.print(compared(f"Training step, {case}", "ms", rows))


if __name__ == "__main__":
    main()
