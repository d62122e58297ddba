"""Lets `run_study` take Python objects as models, by writing each as a file in the study folder."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from data.errors import InputError
from sweep.networks.source import model_file
from sweep.record.storage import digest, write_bytes
from sweep.settings import Settings
from sweep.settings.resolve import requested, resolve

# The folder of those files, within the study folder.
CODE = "code"


def resolve_objects(study: str | Path | None, given: dict[str, Any]) -> Settings:
    """Resolve the settings of `run_study`, in which a model may be an object.

    Without a study file, models among which there is an object are the only ones that are run.
    """
    models = given.get("models")
    entries = _entries(models)
    objects = {label: e["network"] for label, e in entries.items() if _is_object(e.get("network"))}
    if not objects:
        return resolve(study, given)
    files = {}
    for label, model in objects.items():
        try:
            files[label] = model_file(model)
        except InputError as error:
            raise InputError(f"Model '{label}': {error}") from None

    def layers(networks: Mapping[str, str]) -> tuple[dict[str, Any], ...]:
        named = entries | {n: entries[n] | {"network": to} for n, to in networks.items()}
        chosen = {} if study and isinstance(models, Mapping) else {"models": list(entries)}
        return chosen, given | {"models": named}

    # The folder depends on the other settings, so they are first read with a stand-in.
    folder, networks = requested(study, *layers(dict.fromkeys(objects, "mean"))).folder, {}
    for label, (text, name) in files.items():
        path = folder.absolute() / CODE / digest(text) / f"{label}.py"
        write_bytes(path, text.encode())
        networks[label] = f"{path}:{name}"
    return resolve(study, *layers(networks))


def _entries(models: Any) -> dict[str, dict[str, Any]]:
    """The entries by label, with every object under `network`."""
    if isinstance(models, Mapping):
        pairs = list(models.items())
    else:
        listed = models if isinstance(models, list | tuple) else [models]
        pairs = [(_label(m), m) if _is_object(m) else (str(m), None) for m in listed]
    entries: dict[str, dict[str, Any]] = {}
    for label, entry in pairs:
        if label in entries and _is_object(entry):
            raise InputError(f"Two models are called '{label}'. Give `models` as a dictionary.")
        plain = {} if entry is None else {"network": entry}
        entries[label] = dict(entry) if isinstance(entry, Mapping) else plain
    return entries


def _is_object(value: object) -> bool:
    return value is not None and not isinstance(value, str | Path)


def _label(model: object) -> str:
    return getattr(model, "__name__", type(model).__name__)
