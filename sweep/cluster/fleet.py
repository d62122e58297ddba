"""The workers that `ray up` promised, which join some time after it returns."""

import json
import time
from collections.abc import Callable
from dataclasses import dataclass
from datetime import datetime, timedelta
from pathlib import Path

# Long enough for a worker's first installation of PyTorch.
_SETUP_TIME = timedelta(minutes=15)


def bootstrap_file() -> Path:
    """The launcher's copy of the cluster file, which only the head has."""
    return Path.home() / "ray_bootstrap_config.yaml"


@dataclass(frozen=True)
class Fleet:
    """How many workers the cluster keeps at least, and may grow to."""

    least: int = 0
    most: int = 0

    @classmethod
    def promised(cls) -> "Fleet":
        """The launcher's numbers on a head. Anywhere else, no promise."""
        try:
            config = json.loads(bootstrap_file().read_text())
            kinds = config["available_node_types"].values()
            return cls(sum(kind.get("min_workers", 0) for kind in kinds), config["max_workers"])
        except (OSError, ValueError, KeyError):
            return cls()


def await_workers(fleet: Fleet, say: Callable[[str], None]) -> None:
    """On a new cluster, wait for the workers, or for a GPU, so as not to settle for CPUs."""
    import ray

    session = ray.get_runtime_context().get_session_name()
    started = datetime.strptime(session[len("session_") :][:19], "%Y-%m-%d_%H-%M-%S")
    announced = False
    while datetime.now() - started < _SETUP_TIME:
        if len(ray.nodes()) > fleet.least or ray.cluster_resources().get("GPU"):
            break
        if not announced:
            say(f"Waiting for the cluster's workers ({fleet.least}) to install and join.")
            announced = True
        time.sleep(1)
    joined = sum(node["Alive"] for node in ray.nodes()) - 1
    if joined < fleet.least:
        say(f"{joined} of {fleet.least} workers are up. The others get work when they join.")
