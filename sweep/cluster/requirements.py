"""Checks that a node has the libraries that a model needs. Its code is sent with each job."""

import sys
from dataclasses import dataclass
from importlib.util import find_spec
from typing import Any

import torch

from sweep.networks import packages
from sweep.networks.layout import Layout
from sweep.networks.network import Network


@dataclass(frozen=True)
class Requirement:
    """A model that works on the driver. `libraries` maps an import to its pip name and version."""

    network: Network
    params: dict[str, Any]
    layout: Layout
    libraries: dict[str, tuple[str, str]]

    @classmethod
    def of(cls, network: Network, params: dict[str, Any], layout: Layout) -> "Requirement":
        named = {n: (packages.distribution(n), v) for n, v in network.libraries.items()}
        return cls(network, params, layout, named)

    def problem(self, host: str) -> str | None:
        """Say why the model cannot run on this node, or return None if it can.

        A library may be missing if the code imports it only in a part that is not used.
        """
        try:
            self.network.load()
            if not all(map(find_spec, self.libraries)):
                layout = self.network.reads(self.layout, self.params)
                windows = torch.randn(2, len(layout.channels), layout.n_times)
                built = self.network.build(layout, self.params).eval()
                if not self.network.closed_form:
                    built(windows)
        except Exception as error:
            return self._explain(host, error)
        return None

    def differences(self, host: str) -> list[str]:
        """Name each library of which this node has another version than the driver."""
        return [
            f"{host} has {name} {own} and the study has {version}, so results may differ."
            for module, (name, version) in self.libraries.items()
            if (own := packages.version(module)) and _release(own) != _release(version)
        ]

    def _explain(self, host: str, error: BaseException) -> str:
        cause: BaseException | None = error
        while cause is not None and not isinstance(cause, ModuleNotFoundError):
            cause = cause.__cause__ or cause.__context__
        if cause is None or not cause.name:
            return f"{host} cannot load {self.network.name}: {error}"
        module = cause.name.partition(".")[0]
        wanted = "==".join(self.libraries.get(module, [module])).removesuffix("==unknown")
        return (
            f"{host} lacks the library {module}, which {self.network.name} needs. Run "
            f"`{sys.executable} -m pip install {wanted}` there, or add that to cluster.yaml's "
            "setup_commands."
        )


def _release(version: str) -> str:
    """Drop the build suffix, which for PyTorch depends on the node's GPUs."""
    return version.partition("+")[0]
