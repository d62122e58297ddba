"""Threads, the compiled cache, and processors other than this one."""

import gc
import os
import platform
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
import torch

import models
from models.kernels.launch import Kernel
from tests.models.pairs import FAST, pair, step

ROOT = Path(models.__file__).parents[1]
# Prints a kernel's result, and whether it was loaded from the cache.
DROP = """
import torch
from models.kernels import dropout
out = dropout.dropout(torch.ones(1000), (1, 0.5))
print(int(out.sum()), "loaded" if dropout._drop.compiled.stats.cache_hits else "compiled")
"""


# Compiles every kernel with ARM's vector width, then has LLVM turn each into AArch64 code.
ARM = """
import gc, re, torch, llvmlite.binding as llvm
from models.kernels.launch import Kernel
from tests.models.pairs import pair, step
for name in "inceptsadnet", "eegnet":
    step(pair(name, 2, 64, dropout=0.1)[0], torch.randn(2, 2, 64))
llvm.initialize_all_targets()
llvm.initialize_all_asmprinters()
arm = llvm.Target.from_triple("aarch64-unknown-linux-gnu").create_target_machine()
for kernel in [found for found in gc.get_objects() if type(found) is Kernel]:
    (source,) = kernel.compiled.inspect_llvm().values()
    module = llvm.parse_assembly(re.sub("(?m)^target .*", "", source))
    print(bool(re.search(r"fm(la|ul)\\s+v\\d+\\.(4s|2d)", arm.emit_assembly(module))))
"""


def start(*args, cwd=ROOT, **environment):
    environment = os.environ | {key: str(value) for key, value in environment.items()}
    command = [sys.executable, *args]
    return subprocess.Popen(command, cwd=cwd, env=environment, stdout=subprocess.PIPE, text=True)


def finish(process):
    output = process.communicate()[0]
    assert process.returncode == 0, output
    return output.split()


@pytest.mark.parametrize("name", FAST)
def test_results_do_not_depend_on_the_kernels_threads(name, monkeypatch):
    monkeypatch.setattr("models.kernels.launch._WORTH_SHARING", 0)
    results = []
    for threads in 1, 3:
        monkeypatch.setattr(torch, "get_num_threads", lambda threads=threads: threads)
        torch.manual_seed(0)
        results.append(step(pair(name, 3, 231, dropout=0.3)[0], torch.randn(5, 3, 231)))
    torch.testing.assert_close(*results, atol=0, rtol=0)


def test_one_compilation_serves_every_shape():
    for name in FAST:
        for shape in (1, 1, 231), (3, 4, 300):
            step(pair(name, *shape[1:], dropout=0.1)[0], torch.randn(shape))
    found = [kernel for kernel in gc.get_objects() if type(kernel) is Kernel]
    assert {len(kernel.compiled.signatures) for kernel in found} == {1}


@pytest.mark.slow
def test_workers_that_start_together_compile_once_and_a_damaged_cache_heals(tmp_path):
    workers = [start("-c", DROP, NUMBA_CACHE_DIR=tmp_path) for _ in range(2)]
    (total, first), (same, second) = map(finish, workers)
    assert (total, {first, second}) == (same, {"compiled", "loaded"})
    for file in tmp_path.rglob("*.nbc"):
        file.write_bytes(file.read_bytes()[:100])
    for expected in "compiled", "loaded":
        assert finish(start("-c", DROP, NUMBA_CACHE_DIR=tmp_path)) == [total, expected]


@pytest.mark.slow
def test_an_unwritable_install_caches_for_the_user_or_not_at_all(tmp_path):
    shutil.copytree(ROOT / "models", tmp_path / "models", ignore=shutil.ignore_patterns("__py*"))
    blocked = tmp_path / "models/kernels/__pycache__"
    blocked.touch()  # a file in the folder's place stops even root
    for cache, expected in (tmp_path, "compiled"), (tmp_path, "loaded"), (blocked, "compiled"):
        process = start("-c", DROP, cwd=tmp_path, NUMBA_CACHE_DIR="", XDG_CACHE_HOME=cache)
        assert finish(process)[1] == expected


@pytest.mark.slow
@pytest.mark.skipif(platform.machine() != "x86_64", reason="names x86 features")
@pytest.mark.parametrize("features", ["+avx2,+fma", ""], ids=["avx2", "sse2"])
def test_narrower_vectors_give_the_same_results(features):
    """SSE2 has NEON's width and, like it, no masked loads."""
    tests = Path(__file__).with_name("test_operations.py"), ROOT / "tests/models/test_moments.py"
    options = {"NUMBA_CPU_NAME": "generic", "NUMBA_CPU_FEATURES": features}
    assert "passed" in finish(start("-m", "pytest", "-q", *tests, **options))


@pytest.mark.slow
def test_every_kernel_compiles_to_arm_vector_instructions(tmp_path):
    options = {"NUMBA_CPU_NAME": "generic", "NUMBA_CPU_FEATURES": "", "NUMBA_CACHE_DIR": tmp_path}
    assert set(finish(start("-c", ARM, **options))) == {"True"}
