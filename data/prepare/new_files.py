"""New recordings, prepared for a saved model."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from data.cohort import Cohort
from data.errors import InputError
from data.find.folder import Folder
from data.find.formats import is_recording
from data.find.sources import Found, Source, describe
from data.prepare.steps import build
from data.recipes.loading import checked
from data.recipes.schema import Recipe
from data.validation import merge


def prepare_unlabelled(
    files: Sequence[Path],
    recipe: Mapping[str, Any],
    *,
    channels: Sequence[str],
    sfreq: float,
    n_times: int,
) -> Cohort:
    """New recordings, prepared as the cohort with this `recipe` was. No labels are looked for."""
    resolved = _for_new_files(recipe, channels, sfreq, n_times)
    sources = [source for path in files for source in _new_sources(Folder(path), resolved)]
    if not sources:
        raise InputError(f"No recordings were found in: {', '.join(map(str, files))}.")
    sources = list({source.path: source for source in sources}.values())
    if len({source.name for source in sources}) < len(sources):
        sources = [replace(source, name=str(source.path)) for source in sources]
    return build(Found(sources), resolved, labelled=False)


def _for_new_files(
    recipe: Mapping[str, Any], channels: Sequence[str], sfreq: float, n_times: int
) -> Recipe:
    trained = checked(recipe, "The model's recipe")
    length = trained.windows.length or 0
    changes = {
        "channels": list(channels),
        "resample": sfreq,
        "windows": {"length": length if round(length * sfreq) == n_times else n_times / sfreq},
        **dict.fromkeys(("labels", "table", "subjects")),
    }
    return checked(merge(trained.plain(), changes), "The model's recipe")


def _new_sources(folder: Folder, recipe: Recipe) -> list[Source]:
    """The files that fit the recipe's pattern, or else all that look like recordings."""
    matches = folder.matching(recipe.files, recipe.ignore)
    if not matches:
        single = len(folder.files) == 1
        matches = {file: {} for file in folder.files if single or is_recording(file)}
    return [describe(folder, file, fields, recipe) for file, fields in matches.items()]
