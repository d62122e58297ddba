"""Compiles a kernel once per machine and runs it on the threads that PyTorch is allowed."""

import functools
import hashlib
import os
import pickle
import tempfile
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from pathlib import Path
from typing import Any

import numba
import torch
from filelock import FileLock
from torch import Tensor

from models.kernels.vectors import FEATURES

# Kernels allocate nothing, so they go without reference counting (`_nrt`).
_OPTIONS: dict[str, Any] = {
    "error_model": "numpy",
    "nogil": True,
    "no_cfunc_wrapper": True,
    "_nrt": False,
}
# Below this many values in its first array, a kernel ends before another thread could wake.
_WORTH_SHARING = 1 << 16
# Numba alone would notice a change to a kernel's own file, but not to the files that it calls.
_PACKAGE = Path(__file__).parent
_SOURCES = b"".join(path.read_bytes() for path in sorted(_PACKAGE.glob("[!.]*.py")))
_VERSION = hashlib.sha256(_SOURCES + FEATURES.encode()).hexdigest()[:16]


def inline(function: Callable) -> Callable[..., Any]:
    """Compile a function into each kernel that calls it."""
    options: dict[str, Any] = _OPTIONS | {"forceinline": True, "no_cpython_wrapper": True}
    return numba.njit(function, **options)


class Kernel:
    """A function `(*arguments, *scratch, first, last)` that works on items first to last.

    No two items write the same memory, so a result does not depend on the number of threads.
    Shapes are run-time values, so one compilation serves them all.
    """

    def __init__(self, function: Callable) -> None:
        self.function = function
        self.compiled: Any = None

    def __call__(
        self,
        items: int,
        *arguments: Any,
        scratch: Sequence[tuple[int, ...]] = (),
        dtype: torch.dtype = torch.float32,
    ) -> None:
        """Run every item. Each thread gets its own zeroed arrays of the `scratch` shapes."""
        values: list[Any] = [_array(a) if isinstance(a, Tensor) else a for a in arguments]
        threads = min(torch.get_num_threads(), items) if values[0].size >= _WORTH_SHARING else 1
        calls = [
            (
                *values,
                *(torch.zeros(shape, dtype=dtype, device="cpu").numpy() for shape in scratch),
                items * thread // threads,
                items * (thread + 1) // threads,
            )
            for thread in range(threads)
        ]
        if self.compiled is None:
            self.compiled = _compile(self.function, tuple(map(numba.typeof, calls[0])))
        if threads == 1:
            self.compiled(*calls[0])
            return
        pool = _pool(os.getpid(), torch.get_num_threads() - 1)
        others = [pool.submit(self.compiled, *call) for call in calls[1:]]
        self.compiled(*calls[0])
        for other in wait(others).done:
            other.result()


def _array(tensor: Tensor) -> Any:
    return tensor.detach().contiguous().numpy()


@functools.lru_cache(maxsize=1)
def _pool(process: int, threads: int) -> ThreadPoolExecutor:
    """Keyed by process, because a forked child has none of its parent's threads."""
    return ThreadPoolExecutor(threads, thread_name_prefix="kernel")


def _compile(function: Callable, signature: tuple) -> Any:
    """Load the kernel from the cache or compile it. A cache that fails costs only time."""
    compiled = numba.njit(function, **_OPTIONS)
    if folder := _cache_folder():
        try:
            with FileLock(folder / f"{function.__module__}.{function.__name__}.lock", timeout=120):
                _compile_cached(compiled, signature, folder)
        except OSError:  # a full disk, or a lock whose holder is stuck
            if not compiled.signatures:
                compiled = numba.njit(function, **_OPTIONS)
    compiled.compile(signature)
    compiled.disable_compile()
    return compiled


def _compile_cached(compiled: Any, signature: tuple, folder: Path) -> None:
    config: Any = numba.config
    before, config.CACHE_DIR = config.CACHE_DIR, str(folder)
    try:
        compiled.enable_caching()
    finally:
        config.CACHE_DIR = before
    try:
        compiled.compile(signature)
    except (
        EOFError,
        pickle.UnpicklingError,
    ):  # a file was cut short: write them again
        compiled.recompile()
        compiled.compile(signature)


@functools.cache
def _cache_folder() -> Path | None:
    """The first writable place, in a folder named after the kernels' source and the processor."""
    user = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")  # noqa: PTH111
    places = [_PACKAGE / "__pycache__", Path(user, "eeg-sweep")]
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        places.insert(0, Path(chosen))
    for place in places:
        folder = place / f"kernels-{_VERSION}"
        try:
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
        except OSError:
            continue
        return folder
    return None
