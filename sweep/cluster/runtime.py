"""Starts a private Ray on this machine or on a SLURM job's nodes, or joins a cluster."""

import logging
import os
import secrets
import signal
import site
import socket
import sys
import threading
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from data.errors import InputError
from sweep.cluster import code, nvidia, slurm, watchdog
from sweep.cluster.autoscaler import AutoscalerLimits, await_workers
from sweep.cluster.cpus import usable_cpus
from sweep.cluster.gpus import logical_gpus
from sweep.cluster.scratch import scratch
from sweep.imports import SHADOWED

QUIET = {
    "RAY_USAGE_STATS_ENABLED": "0",
    "RAY_USAGE_STATS_REPORT_URL": "http://127.0.0.1:9/",
    "MLFLOW_DISABLE_TELEMETRY": "true",
    "RAY_DISABLE_FAILURE_SIGNAL_HANDLER": "1",
    # Under `uv run`, Ray would copy the current folder, recordings included, for its workers.
    "RAY_ENABLE_UV_RUN_RUNTIME_ENV": "0",
}
# A worker starts with one thread. `allocations.claim` raises that to the CPUs it was granted.
_ONE_THREAD = {f"{library}_NUM_THREADS": "1" for library in ("OMP", "OPENBLAS", "MKL")}


@dataclass(frozen=True)
class Runtime:
    """A connection to Ray."""

    local: bool


@contextmanager
def connect(
    address: str | None,
    *,
    cpus: int | None = None,
    gpus: int | None = None,
    say: Callable[[str], None] = print,
) -> Iterator[Runtime]:
    """Connect to Ray for the length of a `with` block, or use the connection that exists."""
    if is_connected():
        nodes = sys.modules["ray"].nodes()
        yield Runtime(local=all(node["NodeManagerAddress"] == "127.0.0.1" for node in nodes))
        return
    with scratch() as folder, environment(QUIET), ExitStack() as stack:
        if address is None:
            _start(stack, folder, cpus, logical_gpus() if gpus is None else gpus)
        elif address == slurm.ADDRESS:
            job = slurm.SlurmJob.current()
            _start(stack, folder, cpus, logical_gpus(), job.own_ip() if job.others else None)
            head = sys.modules["ray"].get_runtime_context().gcs_address
            stack.enter_context(slurm.worker_nodes(job, head, folder, say))
        else:
            _join(stack, folder, address)
            await_workers(AutoscalerLimits.promised(), say)
        yield Runtime(local=address is None)


def is_connected() -> bool:
    return "ray" in sys.modules and sys.modules["ray"].is_initialized()


@contextmanager
def environment(values: Mapping[str, str | None]) -> Iterator[None]:
    """Set environment variables (None removes one), and put them back afterwards."""

    def apply(changes: Mapping[str, str | None]) -> None:
        for name, value in changes.items():
            if value is None:
                os.environ.pop(name, None)
            else:
                os.environ[name] = value

    before = {name: os.environ.get(name) for name in values}
    apply(values)
    try:
        yield
    finally:
        apply(before)


def _start(
    stack: ExitStack, folder: Path, cpus: int | None, gpus: int | None, ip: str | None = None
) -> None:
    """Start a Ray behind a token made for it. It listens on loopback, unless it has an `ip`."""
    private = {
        "RAY_ADDRESS": None,
        "RAY_AUTH_MODE": "token",
        "RAY_AUTH_TOKEN": secrets.token_hex(32),
        "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",
    }
    stack.enter_context(environment(private))
    from ray._private import ray_constants

    # Read when Ray is imported, which the caller may have done before us.
    ray_constants.ENABLE_RAY_CLUSTER = False
    stack.callback(setattr, ray_constants, "ENABLE_RAY_CLUSTER", sys.platform == "linux")
    # Ahead of the standard library on the import path, site-packages could hide its modules. So
    # workers get the project's folder on their path only if they would not find it otherwise.
    found = code.ROOT.name in ("site-packages", "dist-packages") and not SHADOWED
    with private_node(folder):
        _init(
            stack,
            "local",
            import_path=[] if found else [str(code.ROOT)],
            num_cpus=cpus or usable_cpus(),
            num_gpus=nvidia.count(nvidia.mig_environment()) if gpus is None else gpus,
            include_dashboard=False,
            _temp_dir=str(folder),
            _node_ip_address=ip,
        )
    stack.enter_context(watchdog.watching(watchdog.processes_of(str(folder))))


@contextmanager
def private_node(folder: Path) -> Iterator[None]:
    """A Ray node that starts in this block has `folder` as its HOME, and contacts no outsider."""
    # Ray asks cloud metadata addresses who hosts it unless its HOME has this file.
    (folder / "ray_bootstrap_config.yaml").write_text("{}")
    inherited: dict[str, str | None] = {
        "HOME": str(folder),
        "XDG_CACHE_HOME": os.environ.get("XDG_CACHE_HOME") or str(Path.home() / ".cache"),
        "PYTHONUSERBASE": site.getuserbase(),
        **_ONE_THREAD,
        **({"CUDA_VISIBLE_DEVICES": None} if logical_gpus() else nvidia.mig_environment()),
        # These metrics and events are read only by the dashboard, which is not started.
        "RAY_enable_metrics_collection": "0",
        "RAY_task_events_report_interval_ms": "0",
    }
    with environment(inherited), _bare():
        yield


@contextmanager
def _bare() -> Iterator[None]:
    """Leave out Ray's autoscaler, log monitor and dashboard, for which `ray.init` has no switch.

    A private Ray has no use for them, and they would take most of the time that it needs to start.
    """
    from unittest.mock import patch

    from ray._private import node, utils

    services = "start_monitor", "start_log_monitor", "start_api_server"
    skipped: dict[str, Any] = dict.fromkeys(services, lambda *_, **__: None)
    with (
        patch.multiple(node.Node, **skipped),
        # The agent then runs as it does where only Ray's core is installed.
        patch.object(utils, "get_dashboard_dependency_error", ImportError),
    ):
        yield


def _join(stack: ExitStack, folder: Path, address: str) -> None:
    """Join a cluster, whose workers then run this process's code, whatever they have installed."""
    _require_listener(address)
    stack.enter_context(environment({"RAY_ADDRESS": None}))
    from ray.exceptions import AuthenticationError

    shipped = {"working_dir": str(code.copy_source(folder / "code")), "env_vars": _ONE_THREAD}
    try:
        with environment({"RAY_OVERRIDE_JOB_RUNTIME_ENV": "1"}):
            _init(stack, address, import_path=[], runtime_env=shipped)
    except AuthenticationError as error:
        raise InputError(
            f"The Ray cluster at {address} refused this machine's token. Put the cluster's "
            "token in ~/.ray/auth_token or in RAY_AUTH_TOKEN."
        ) from error
    except ConnectionError as error:
        raise InputError(
            f"Cannot join the Ray cluster at {address}: {error}. This kind of address works on "
            "the cluster's own nodes. From elsewhere, give its Jobs address, http://HOST:8265."
        ) from error


def _require_listener(address: str) -> None:
    """Fail in seconds where Ray would go on trying for minutes."""
    if address == "auto":
        return
    host, _, port = address.rpartition(":")
    try:
        socket.create_connection((host.strip("[]"), int(port)), timeout=5).close()
    except (OSError, ValueError, OverflowError) as error:
        raise InputError(
            f"No Ray cluster answers at '{address}' ({error}). Give HOST:PORT of a running "
            "head, or --address local to use this machine."
        ) from error


def _init(stack: ExitStack, address: str, *, import_path: list[str], **options: Any) -> None:
    import ray
    from ray._private import worker
    from ray._raylet import AuthenticationTokenLoader  # type: ignore[attr-defined]
    from ray.job_config import JobConfig

    class IsolatedJobConfig(JobConfig):
        def _serialize(self) -> Any:
            # Ray adds the current folder, where a user's `models.py` would hide our package.
            self._py_driver_sys_path = import_path
            return super()._serialize()

    AuthenticationTokenLoader.instance().reset_cache()
    stack.callback(AuthenticationTokenLoader.instance().reset_cache)
    stack.callback(_stop, options.get("_temp_dir"))
    with _own_sigterm_handler():
        ray.init(
            address,
            job_config=IsolatedJobConfig(),
            logging_level=logging.ERROR,
            log_to_driver=False,
            **options,
        )
    # Ray prints a page about each lost worker. The job that it ran reports the loss itself.
    worker._worker_logs_enabled = False


@contextmanager
def _own_sigterm_handler() -> Iterator[None]:
    """Keep the program's handler, which `ray.init` replaces."""
    handler = signal.getsignal(signal.SIGTERM)
    try:
        yield
    finally:
        if callable(handler) and threading.current_thread() is threading.main_thread():
            signal.signal(signal.SIGTERM, handler)


def _stop(home: str | None) -> None:
    """Disconnect, and kill the processes of the private Ray whose HOME is `home`, busy or not."""
    import ray

    started = watchdog.processes_of(home) if home else []
    try:
        ray.shutdown()
    finally:
        watchdog.kill(started)
