"""Decides where a study runs."""

import os
from dataclasses import dataclass
from pathlib import Path

from data.errors import InputError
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


def locate(address: str | None) -> Target:
    """The place that `--address` or RAY_ADDRESS names, else the cluster that `ray up` started.

    A cluster that should be up is never swapped for this machine: reaching it fails instead.
    """
    if address := address or os.environ.get("RAY_ADDRESS"):
        return _named(address)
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
