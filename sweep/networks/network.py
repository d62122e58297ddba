"""Names a network, built in or not, in a form that can travel to a worker."""

import hashlib
import importlib
import sys
import tokenize
import types
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import Any

from torch import nn

from data.errors import InputError, unknown
from models import registry
from sweep.networks import external_models, packages
from sweep.networks.initial_weights import InitialWeights
from sweep.networks.layout import Layout
from sweep.settings.references import is_module, module_file
from sweep.settings.training import OMITTED_IF_DEFAULT, Training


@dataclass(frozen=True)
class Network:
    # A built-in's name, `file.py:Class` or `package.module:Class`.
    name: str
    # The text of a user's file, or their local package. Nodes share no disk, so these and the
    # weights to start from go along with every job.
    source: str | None = None
    files: packages.Files = field(default=(), repr=False)
    start: InitialWeights | None = None

    @classmethod
    def find(cls, reference: str) -> "Network":
        where, _, attribute = reference.rpartition(":")
        if not where:
            if reference.endswith(".py"):
                raise InputError(f"Name the class too, as in {reference}:MyNet.")
            if reference not in registry.NAMES:
                raise unknown("model", reference, registry.NAMES)
            return cls(reference)
        path = Path(where)
        name = f"{path.name}:{attribute}"
        if not path.is_file() and is_module(where):
            return cls(name)
        if not path.is_file() and is_module(path.name) and module_file(path.parent, path.name):
            return cls(name, files=packages.gather(path.parent, path.name))
        try:
            with tokenize.open(where) as text:
                return cls(name, text.read())
        except (OSError, SyntaxError, UnicodeDecodeError) as error:
            raise InputError(f"Cannot read the model file {where}: {error}.") from error

    @property
    def built_in(self) -> bool:
        return ":" not in self.name

    @property
    def identity(self) -> str:
        """Changes with code that is not ours, and with the weights to start from."""
        own = self.name if self.built_in else f"{self.name}@{_code_digest(self._code)}"
        return f"{own}+{self.start.digest}" if self.start else own

    @property
    def libraries(self) -> dict[str, str]:
        """What it needs installed besides what every node has: import names and versions."""
        return _libraries(self._code)

    @property
    def closed_form(self) -> bool:
        """Whether it is solved at once, with no steps and no random numbers."""
        return hasattr(self.load(), "solve")

    @property
    def _code(self) -> "Network":
        return Network(self.name, self.source, self.files)

    def load(self) -> type[nn.Module]:
        return registry.lookup(self.name) if self.built_in else _load_class(self._code)

    @property
    def keywords(self) -> dict[str, str]:
        """The constructor's keywords, by the names of the settings that give them.

        One that is named like a training setting is given as `model_<name>`.
        """
        names = registry.parameters(self.load()).keys() - set(registry.SHAPE)
        return {f"model_{name}" if name in self.training_names else name: name for name in names}

    @property
    def defaults(self) -> dict[str, Any]:
        """The constructor's settings, and their default values."""
        defaults = registry.defaults(self.load())
        shared = self.training_values(defaults)
        # In a model file, such a default is also the value that the model trains with.
        kept = external_models.valid_for_training(shared) if self.source is not None else {}
        return {name: v for name, v in defaults.items() if name not in shared or name in kept}

    @property
    def training_names(self) -> frozenset[str]:
        """The settings that go to the training loop, and not to the constructor."""
        return _training_names(self._code)

    def training_values(self, params: Mapping[str, Any]) -> dict[str, Any]:
        training = self.training_names
        return {name: value for name, value in params.items() if name in training}

    def build(self, layout: Layout, params: Mapping[str, Any]) -> nn.Module:
        cls, keywords, training = self.load(), self.keywords, self.training_names
        named, defaults = registry.parameters(cls), registry.defaults(cls)
        own = {keywords.get(name, name): v for name, v in params.items() if name not in training}
        if required := training & named.keys() - defaults.keys():
            own = Training(**self.training_values(params)).model_dump(include=set(required)) | own
        if "chs_info" in named:
            own["chs_info"] = external_models.channel_info(layout)
        built = registry.construct(cls, **layout.shape, **own)
        return built if self.built_in or self.closed_form else external_models.fitted(built, layout)


def needed_files(reference: str) -> list[Path]:
    """The files on this machine that a model's name stands for."""
    network, where = Network.find(reference), Path(reference.rpartition(":")[0])
    return [where] if network.source is not None else [where.parent / p for p, _ in network.files]


@cache
def _training_names(network: Network) -> frozenset[str]:
    kept = registry.parameters(network.load()) if network.source is not None else {}
    return frozenset(Training.model_fields) - (OMITTED_IF_DEFAULT & kept.keys())


@cache
def _code_digest(network: Network) -> str:
    if network.source is not None:
        return hashlib.sha256(network.source.encode()).hexdigest()[:12]
    module = network.name.rpartition(":")[0]
    return packages.digest(network.files or packages.defining(network.load(), module))


@cache
def _libraries(network: Network) -> dict[str, str]:
    if network.source is not None:
        return packages.libraries((("network.py", network.source.encode()),))
    if network.files or network.built_in:
        return packages.libraries(network.files)
    top = network.name.rpartition(":")[0].partition(".")[0]
    return {top: packages.version(top) or "unknown"}


@cache
def _load_class(network: Network) -> type[nn.Module]:
    where, _, attribute = network.name.rpartition(":")
    try:
        module = _load_module(network, where)
    except InputError:
        raise
    except Exception as error:
        raise InputError(
            external_models.explain(error, where, alone=network.source is not None)
        ) from error
    found = getattr(module, attribute, None)
    if _is_network(found):
        return found  # type: ignore[return-value]
    classes = [name for name, value in vars(module).items() if _is_network(value)]
    raise unknown(f"torch.nn.Module class in {where}:", attribute, classes)


def _is_network(value: object) -> bool:
    return isinstance(value, type) and issubclass(value, nn.Module)


def _load_module(network: Network, where: str) -> types.ModuleType:
    if network.files:
        return packages.load(network.files, where)
    if network.source is None:
        return importlib.import_module(where)
    # A name of its own, since the file may well be called models.py.
    module = types.ModuleType(f"eeg_sweep_user_{_code_digest(network)}")
    sys.modules[module.__name__] = module
    exec(compile(network.source, where, "exec"), module.__dict__)
    return module
