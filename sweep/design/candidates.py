"""A model as it enters one study: its network, its default settings and its search space."""

import inspect
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import torch

from data.cohort import Cohort
from data.errors import InputError, unknown
from data.validation import validate
from models import registry
from models.errors import ModelError
from sweep.settings import Settings
from sweep.settings.schema import Range, Value
from sweep.settings.training import ADAPTING, Training
from sweep.training.job import shape_of, training_values
from sweep.training.network import Network
from sweep.training.tasks import TASKS

Space = dict[str, Range | list[Value]]


@dataclass(frozen=True)
class Candidate:
    label: str
    network: Network
    # What the network, the recipe and the study set. Training's own defaults fill the rest.
    values: dict[str, Any]
    space: Space

    @classmethod
    def create(cls, label: str, settings: Settings, cohort: Cohort) -> "Candidate":
        """Refuse a model that cannot run on this cohort, before any work starts."""
        entry = settings.models[label]
        network = Network.find(entry.network or label)
        module = network.load()
        fixed = settings.train | entry.settings
        normalize = cohort.recipe.get("normalize")
        values = {
            **registry.defaults(module),
            **({"normalize": normalize} if normalize else {}),
            **getattr(module, "published", {}),
            **fixed,
        }
        # A closed form takes no steps, so the ranges for all models pass it by.
        shared = {} if network.closed_form else settings.search.space
        ranges = {**getattr(module, "space", {}), **shared}
        ranges = {name: value for name, value in ranges.items() if name not in fixed} | entry.space
        space = {
            name: _parse_range(value, f"The range of '{name}' for {label}")
            for name, value in ranges.items()
            if value is not None
        }
        candidate = cls(label, network, _plain(values), space)
        candidate.check({}, cohort, f"Model '{label}'")
        for name in space.keys() & (shared | entry.space).keys():
            candidate._check_range(name, cohort)
        return candidate

    def params(
        self, chosen: Mapping[str, Any], *, oversample: bool = False, cap: int | None = None
    ) -> dict[str, Any]:
        """Every setting of one job, with the `chosen` ones on top and at most `cap` epochs."""
        values = {**({"balance": "oversample"} if oversample else {}), **self.values, **chosen}
        values |= Training(**training_values(values)).model_dump()
        return values | {"epochs": min(values["epochs"], cap or values["epochs"])}

    def check(self, chosen: Mapping[str, Any], cohort: Cohort, source: str) -> None:
        values = {**self.values, **chosen}
        taken = {*Training.model_fields, *inspect.signature(self.network.load()).parameters}
        taken -= set(registry.SHAPE)
        if strays := [name for name in values if name not in taken]:
            raise InputError(f"{source}: {unknown('setting', str(strays[0]), taken)}")
        training = validate(Training, training_values(values), source)
        monitors = ("auto", "loss", *TASKS[cohort.task].metrics)
        if training.monitor not in monitors:
            raise InputError(f"{source}: {unknown('monitor', training.monitor, monitors)}")
        try:
            built = self.network.build(shape_of(cohort), values)
            if self.network.source is not None and not self.network.closed_form:
                _check_output(built, cohort)
        except ModelError as error:
            raise InputError(f"{source}: {error}") from error
        except Exception as error:
            if self.network.source is None:
                raise
            raise InputError(
                f"{source}: {self.network.name} fails on windows of shape {cohort.x.shape[1:]}: "
                f"{type(error).__name__}: {error}"
            ) from error

    def _check_range(self, name: str, cohort: Cohort) -> None:
        """Refuse a range of which no end works. One bad value only fails its own trial."""
        source = f"The range of '{name}' for {self.label}"
        if name in ADAPTING:
            raise InputError(
                f"{source} would mix strict with adapted results. Add a model with {name}: true."
            )
        values, errors = self.space[name], []
        for value in values if isinstance(values, list) else (values.low, values.high):
            try:
                return self.check({name: value}, cohort, source)
            except InputError as error:
                errors.append(error)
        raise errors[0]


def check_names(settings: Settings) -> None:
    """What can be refused before the data is prepared, which may take minutes."""
    validate(Training, settings.train, "train")
    for label, entry in settings.models.items():
        Network.find(entry.network or label)


def _parse_range(value: Any, source: str) -> Range | list[Value]:
    if isinstance(value, list | tuple) and value and all(isinstance(v, Value) for v in value):
        return list(value)
    if isinstance(value, Mapping):
        return validate(Range, value, source)
    raise InputError(f"{source} is {value!r}. Give a list of choices, or {{low: 1, high: 9}}.")


def _plain(values: dict[str, Any]) -> dict[str, Any]:
    """Leave defaults that cannot be recorded, such as a class or a tuple, to the constructor."""
    return {name: value for name, value in values.items() if isinstance(value, Value)}


@torch.no_grad()
def _check_output(network: torch.nn.Module, cohort: Cohort) -> None:
    found = tuple(network.eval()(torch.zeros(2, *cohort.x.shape[1:])).shape)
    if found != (2, len(cohort.outputs)):
        raise ModelError(
            f"it returns shape {found} for two windows. Return (batch, n_outputs), "
            f"here {(2, len(cohort.outputs))}."
        )
