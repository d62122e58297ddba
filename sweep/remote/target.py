"""Decides where a study runs."""

import hmac
import json
import os
import secrets
from contextlib import suppress
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from data.errors import InputError
from sweep.cluster import slurm
from sweep.record.remote_job import RemoteJob
from sweep.remote import launcher
from sweep.remote.launcher import Login


@dataclass(frozen=True)
class Target:
    """A place to run. `description` completes "Running on ..."."""

    description: str
    # For `runtime.connect`, when the driver is this process. None is a private Ray.
    address: str | None = None
    # When the driver must run on the head: its ssh login, or the URL of its Jobs server.
    head: Login | str | None = None

    @property
    def remote(self) -> bool:
        return self.head is not None

    def connection(self) -> dict[str, Any] | None:
        """The signed connection details for remote.json. A URL with a password is not kept."""
        if isinstance(self.head, str) and "@" in self.head:
            return None
        head = asdict(self.head) if isinstance(self.head, Login) else self.head
        with suppress(OSError):
            return {"head": head, "seal": _seal(head)}
        return None


def _seal(head: object) -> str:
    """Sign the connection details, so that another user's folder cannot say where we log in."""
    secret = Path.home() / ".eeg-sweep" / "secret"
    secret.parent.mkdir(mode=0o700, exist_ok=True)
    if not secret.exists() or not secret.stat().st_size:
        secret.touch(mode=0o600)
        secret.write_text(secrets.token_hex(32))
    return hmac.new(
        secret.read_bytes(), json.dumps(head, sort_keys=True).encode(), "sha256"
    ).hexdigest()


def _sent_to(folder: Path) -> Target | None:
    """The head that this user sent the study to, if it is still there."""
    sent = RemoteJob.read(folder)
    if sent is None or not isinstance(sent.connection, dict):
        return None
    head: Any = sent.connection.get("head")
    with suppress(OSError):
        if sent.connection.get("seal") == _seal(head):
            return Target(sent.cluster, head=Login(**head) if isinstance(head, dict) else head)
    return None


def locate(address: str | None, study: Path | None = None) -> Target:
    """Decide where to run.

    The first that applies decides: `--address`, RAY_ADDRESS, the cluster that the `study` was sent
    to, the cluster that `ray up` started, and this machine. A cluster that should be up but cannot
    be reached is an error later on, and is never replaced by this machine.
    """
    if address := address or os.environ.get("RAY_ADDRESS"):
        return _named(address)
    if study and (away := _sent_to(study)):
        return away
    if own := launcher.own_head():
        return Target(f"the cluster at {own}, from its head", address=own)
    config = launcher.find_config()
    if config is None:
        return Target("this machine")
    taken_down = f"this machine, because the cluster '{config['cluster_name']}' was taken down"
    return _launched(config) or Target(taken_down)


def _named(address: str) -> Target:
    if address == "local":
        return Target("this machine")
    if address == slurm.ADDRESS:
        job = slurm.SlurmJob.current()
        return Target(str(job), address=address if job.others else None)
    if address.startswith(("http://", "https://")):
        return Target(f"the cluster at {address}", head=address.rstrip("/"))
    if "://" in address:
        raise InputError(
            f"Cannot run a study through '{address}': Ray Client loses it with the connection. "
            "Give the cluster's Jobs address, http://HOST:8265."
        )
    if address.lower().endswith((".yaml", ".yml")):
        if target := _launched(launcher.read_config(Path(address).expanduser())):
            return target
        raise InputError(f"The cluster of {address} was taken down. Run `ray up {address}`.")
    return Target(f"the cluster at {address}", address=address)


def _launched(config: launcher.Config) -> Target | None:
    login = launcher.find_login(config)
    if login is None:
        return None
    return Target(f"the cluster '{config['cluster_name']}' (head {login.host})", head=login)
