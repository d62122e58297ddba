"""The ranges that a search draws from, and how a preset's values are kept within a user's."""

from collections.abc import Mapping
from typing import Any

from data.errors import InputError
from data.validation import validate
from models.portfolio import Presets
from sweep.settings.schema import Range, Value

Values = Range | list[Value]
Space = dict[str, Values]


def parse(value: Any, source: str) -> Values:
    if isinstance(value, list | tuple):  # A choice may be a list of names, as of channels.
        value = [",".join(v) if _is_names(v) else v for v in value]
    if isinstance(value, list | tuple) and value and all(isinstance(v, Value) for v in value):
        return list(value)
    if isinstance(value, Mapping):
        return validate(Range, value, source)
    raise InputError(f"{source} is {value!r}. Give a list of choices, or {{low: 1, high: 9}}.")


def _is_names(value: Any) -> bool:
    return isinstance(value, list | tuple) and all(isinstance(name, str) for name in value)


def whole(values: Range) -> bool:
    return all(isinstance(end, int) for end in (values.low, values.high, values.step or 1))


def holds(values: Values, value: Any) -> bool:
    if isinstance(values, list):
        return value in values
    if not isinstance(value, int | float) or not values.low <= value <= values.high:
        return False
    step = values.step or (1 if whole(values) else None)
    return step is None or round((value - values.low) / step, 8).is_integer()


def nearest(values: Values, value: Any) -> Any:
    """The allowed value that is closest to `value`, or the first choice if it is no number."""
    if holds(values, value):
        return value
    if isinstance(values, list):
        numbers = [
            v for v in values if isinstance(v, int | float) and isinstance(value, int | float)
        ]
        return min(numbers, key=lambda v: abs(v - value), default=values[0])
    inside = min(max(value, values.low), values.high) if value is not None else values.low
    if step := values.step or (1 if whole(values) else None):
        steps = min(
            round((inside - values.low) / step), int((values.high - values.low) / step + 1e-8)
        )
        return round(values.low + steps * step, 10)
    return inside


def differences(presets: Presets, defaults: Mapping[str, Any]) -> Space:
    """For each setting on which the presets differ, the values that they give it."""
    names = dict.fromkeys(name for preset in presets.values() for name in preset)
    given = {n: dict.fromkeys(r.get(n, defaults.get(n)) for r in presets.values()) for n in names}
    return {name: list(values) for name, values in given.items() if len(values) > 1}
