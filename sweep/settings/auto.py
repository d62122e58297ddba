"""The model entries that the name `auto` stands for."""

from typing import Any

from models import auto
from sweep.settings.schema import ModelSettings, Settings


def auto_entries() -> dict[str, dict[str, Any]]:
    """The entries of `auto`, as a study file would spell them."""
    adapted = {
        label: {"network": name, "settings": {"adapt_features": True}}
        for label, name in auto.ADAPTED.items()
    }
    entries: dict[str, dict[str, Any]] = {name: {} for name in (*auto.SUITED, *auto.CHEAP)}
    return {label: entry | {"screened": True} for label, entry in (entries | adapted).items()}


def is_implied(label: str, entry: ModelSettings) -> bool:
    """Whether `auto` may have added this entry, and the user has changed nothing in it."""
    given = auto_entries().get(label)
    return given is not None and entry == ModelSettings(**given | {"screened": entry.screened})


def under_own_rules(settings: Settings) -> Settings:
    """Give a study under `search.rules: 1` the `auto` of those rules: five models, in full."""
    if settings.search.rules > 1 or not any(entry.screened for entry in settings.models.values()):
        return settings
    named = [label for label, entry in settings.models.items() if not entry.screened]
    models = {
        label: settings.models[label].model_copy(update={"screened": False})
        for label in (*auto.FIRST_RULES, *named)
        if label in settings.models
    }
    return settings.model_copy(update={"models": models})
