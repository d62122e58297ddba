"""Checking settings against a pydantic model, with messages for people."""

import difflib
from collections.abc import Iterator, Mapping
from typing import Any, TypeVar, get_args

from pydantic import BaseModel, ConfigDict, ValidationError

from data.errors import InputError

Model = TypeVar("Model", bound=BaseModel)


class Section(BaseModel):
    """A group of settings that cannot change once made, and that refuses unknown keys."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


def merge(base: Mapping[str, Any], over: Mapping[str, Any]) -> dict[str, Any]:
    """`base` with the values of `over`. Mappings are merged; anything else is replaced."""
    merged = dict(base)
    for key, value in over.items():
        both = isinstance(value, Mapping) and isinstance(merged.get(key), Mapping)
        merged[key] = merge(merged[key], value) if both else value
    return merged


def validate(model: type[Model], values: Any, source: str) -> Model:
    """`values` as a `model`, or an InputError that names `source` and each wrong setting."""
    if not isinstance(values, Mapping):
        raise InputError(f"{source} must hold `name: value` lines, not {values!r:.60}.")
    try:
        return model.model_validate(values)
    except ValidationError as error:
        problems: dict[str, str] = {}
        # A misspelt key explains a missing one, so it comes first.
        for problem in sorted(error.errors(), key=lambda p: p["type"] != "extra_forbidden"):
            path = _path(values, problem)
            problems.setdefault(path, _explain(model, path, problem))
        raise InputError(f"{source}: " + " ".join(list(problems.values())[:5])) from None


def _path(values: Any, problem: Mapping[str, Any]) -> str:
    """The dotted path as the user wrote it, without pydantic's names for union members."""
    parts = []
    for part in problem["loc"]:
        in_list = isinstance(values, list) and isinstance(part, int) and part < len(values)
        if in_list or (isinstance(values, Mapping) and part in values):
            parts.append(str(part))
            values = values[part]
    if problem["type"] in ("missing", "extra_forbidden") and parts[-1:] != [problem["loc"][-1]]:
        parts.append(str(problem["loc"][-1]))
    return ".".join(parts)


def _explain(model: type[BaseModel], path: str, problem: Mapping[str, Any]) -> str:
    if problem["type"] == "extra_forbidden":
        return f"Unknown setting '{path}'.{_suggest(model, path, problem['input'])}"
    if problem["type"] == "missing":
        return f"'{path}' is required."
    if problem["type"] == "value_error":
        reason = str(problem["ctx"]["error"]).rstrip(".")
        return f"'{path}': {reason}." if path else f"{reason}."
    reason = problem["msg"].removeprefix("Input ")
    if problem["type"] == "model_type":
        reason = "should hold `name: value` lines"
    return f"'{path}' is {problem['input']!r:.60}, but {reason[0].lower()}{reason[1:]}."


def _suggest(model: type[BaseModel], path: str, value: Any) -> str:
    parent, _, key = path.rpartition(".")
    known = list(_paths(model, path.split(".")))
    siblings = {p.rpartition(".")[2]: p for p in known if p.rpartition(".")[0] == parent}
    close = [siblings[k] for k in difflib.get_close_matches(key.lower(), siblings, 1, 0.7)]
    elsewhere = [p for p in known if p.rpartition(".")[2] == key.lower()]
    nearest = close or elsewhere or difflib.get_close_matches(path.lower(), known, 1, 0.75)
    if not nearest:
        return f" Choose from: {', '.join(siblings)}." if siblings else ""
    inner = [f"{nearest[0]}.{k}" for k in value] if isinstance(value, Mapping) else []
    return f" Did you mean '{next((p for p in inner if p in known), nearest[0])}'?"


def _paths(annotation: Any, typed: list[str], prefix: str = "") -> Iterator[str]:
    """Every dotted path under a type. Keys that the user chooses are taken from `typed`."""
    origin = getattr(annotation, "__origin__", None)
    if origin in (dict, list):
        depth = prefix.count(".")
        if depth < len(typed) - 1:
            yield from _paths(get_args(annotation)[-1], typed, f"{prefix}{typed[depth]}.")
    elif origin is None and isinstance(annotation, type) and issubclass(annotation, BaseModel):
        for name, field in annotation.model_fields.items():
            yield prefix + (field.alias or name)
            yield from _paths(field.annotation, typed, f"{prefix}{field.alias or name}.")
    else:
        for member in get_args(annotation):
            yield from _paths(member, typed, prefix)
