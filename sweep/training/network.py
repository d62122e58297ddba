"""Names a network, built in or from a user's file, in a form that can travel to a worker."""

import hashlib
import sys
import tokenize
import types
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

from torch import nn

from data.errors import InputError, unknown
from models import registry
from sweep.settings.training import LATER, Training
from sweep.training.layout import Layout


@dataclass(frozen=True)
class Network:
    # A built-in's name, or `file.py:Class`.
    name: str
    # The text of a user's file. Nodes share no disk, so it goes along with every job.
    source: str | None = None

    @classmethod
    def find(cls, reference: str) -> "Network":
        file, _, attribute = reference.rpartition(":")
        if not file:
            if reference.endswith(".py"):
                raise InputError(f"Name the class too, as in {reference}:MyNet.")
            if reference not in registry.NAMES:
                raise unknown("model", reference, registry.NAMES)
            return cls(reference)
        try:
            with tokenize.open(file) as text:
                return cls(f"{Path(file).name}:{attribute}", text.read())
        except (OSError, SyntaxError, UnicodeDecodeError) as error:
            raise InputError(f"Cannot read the model file {file}: {error}.") from error

    @property
    def identity(self) -> str:
        """Changes when the user's code does."""
        if self.source is None:
            return self.name
        return f"{self.name}@{hashlib.sha256(self.source.encode()).hexdigest()[:12]}"

    @property
    def closed_form(self) -> bool:
        """Whether it is solved at once, with no steps and no random numbers."""
        return hasattr(self.load(), "solve")

    def load(self) -> type[nn.Module]:
        return registry.lookup(self.name) if self.source is None else _load_class(self)

    @property
    def defaults(self) -> dict[str, Any]:
        """The constructor's settings, and their default values."""
        return registry.defaults(self.load())

    @property
    def training_names(self) -> frozenset[str]:
        """The settings that go to the training loop, and not to the constructor."""
        return _training_names(self)

    def training_values(self, params: Mapping[str, Any]) -> dict[str, Any]:
        return {name: value for name, value in params.items() if name in self.training_names}

    def build(self, layout: Layout, params: Mapping[str, Any]) -> nn.Module:
        own = {name: value for name, value in params.items() if name not in self.training_names}
        return registry.construct(self.load(), **layout.shape, **own)


@cache
def _training_names(network: Network) -> frozenset[str]:
    return frozenset(Training.model_fields) - (LATER & registry.parameters(network.load()).keys())


@cache
def _load_class(network: Network) -> type[nn.Module]:
    file, _, attribute = network.name.rpartition(":")
    # A name of its own, since the file may well be called models.py.
    module = types.ModuleType(f"eeg_sweep_user_{network.identity.rpartition('@')[2]}")
    sys.modules[module.__name__] = module
    try:
        exec(compile(network.source or "", file, "exec"), module.__dict__)
    except Exception as error:
        raise InputError(
            f"{file} failed to load: {type(error).__name__}: {error}. "
            "The file must stand alone, and import only installed packages."
        ) from error
    classes = {
        name: value
        for name, value in vars(module).items()
        if isinstance(value, type) and issubclass(value, nn.Module)
    }
    if attribute not in classes:
        raise unknown(f"torch.nn.Module class in {file}:", attribute, classes)
    return classes[attribute]
