"""Drafting a recipe from a folder's file names and a sample of its recordings, and trying it."""

from collections import Counter
from dataclasses import replace
from pathlib import Path
from typing import TypeVar

from data.draft.companions import Matches
from data.draft.labels import guess_labels, guess_table
from data.draft.lines import Draft, comment, flow
from data.draft.patterns import guess_pattern
from data.draft.survey import survey
from data.errors import InputError
from data.find.folder import Folder
from data.find.formats import FORMATS, extension, none_in, recordings
from data.find.sources import find
from data.names import listed, natural
from data.prepare.layouts import bids_layout
from data.prepare.steps import build
from data.read.opening import quiet
from data.recipes.loading import built_in, checked, read_recipe
from data.recipes.schema import FORMAT
from data.text import parse_yaml

T = TypeVar("T")
# The most files, and about the most bytes, that are read for a draft.
MOST_FILES, MOST_BYTES = 24, 500_000_000
_OPTIONAL = """
# Optional steps, in the order in which they apply:
# crop: {start: 0, end: 0}
# reference: average
# notch: 50
# bandpass: [1, 40]
# resample: 128
# reject: {flat: 0.5, peak: 500}
"""


def draft(folder: Path, sfreq: float | None = None) -> str:
    """YAML text of a recipe for the recordings in a folder, with what it gave when it was tried."""
    listing, recipe = Folder(folder), Draft()
    with quiet():
        if bids := bids_layout(listing):
            recipe.values |= bids | {"files": _without_label(bids["files"])}
            guess_table(listing, listing.matching([bids["files"]], bids["ignore"]), recipe)
        else:
            matches = _files(listing, recipe)
            paths = [listing.root / file for file in matches]
            seen = survey(_sample(paths, paths), recipe, sfreq)
            guess_labels(listing, matches, seen, recipe)
    recipe.values["read"] = recipe.values.get("read") or None
    lines = ["# A draft, guessed from the file names and the recordings. Check every line."]
    if fitting := _built_ins_for(listing):
        lines.append(f"# These files may fit a built-in recipe: --recipe {' or '.join(fitting)}")
    tried = [*map(comment, _tried(listing, recipe))]
    return "\n".join([*lines, *tried, f"format: {FORMAT}", "", *recipe.lines()]) + _OPTIONAL


def _without_label(pattern: str) -> str:
    return pattern.replace("?P<label>", "?P<task>")


def _files(folder: Folder, recipe: Draft) -> Matches:
    """Settle `files`, say what it gives and what else it might, and return what fits it."""
    files = _commonest(folder)
    guess = guess_pattern(files)
    fitting = folder.matching([guess.pattern])
    matches = {file: fitting[file] for file in files if file in fitting}
    recipe.values["files"] = guess.pattern
    if others := [file for file in fitting if file not in matches]:
        ends = {"*" + file[max(map(file.rfind, "/_-")) :].lstrip("/") for file in others}
        keeps_all = folder.matching([guess.pattern], sorted(ends)).keys() == matches.keys()
        recipe.values["ignore"] = sorted(ends) if keeps_all else others
    recipe.say("files", f"{len(matches)} of {len(files)} files fit.")
    for field in ("subject", "session", "label"):
        if values := _values(matches, field):
            recipe.say("files", f"{field} ({len(values)}): {listed(values)}")
    subjects = _values(matches, "subject")
    if not subjects:
        recipe.say("files", "No part of the names looks like a subject, so all are taken for one.")
    elif guess.rivals:
        recipe.say("files", "The names are ambiguous: which part is the subject? It could also be")
    elif guess.bare:
        recipe.say("files", "The subject is a bare number. Does it count people, and not trials?")
    elif len(subjects) == len(matches) > 1:
        recipe.say("files", "Each file is taken for a subject. Is nobody in two of them?")
    for rival in guess.rivals:
        values = _values(folder.matching([rival]), "subject")
        recipe.say("files", f"  files: {flow(rival)}, with the subjects {listed(values)}")
    return matches or {file: {} for file in files}


def _values(matches: Matches, field: str) -> list[str]:
    return sorted({fields[field] for fields in matches.values() if field in fields}, key=natural)


def _commonest(folder: Folder) -> list[str]:
    """The files of the commonest format. Tables count only if there is nothing else."""
    if not (files := recordings(folder.root, folder.files)):
        raise none_in(folder.root, folder.files)
    counts = Counter(map(extension, files))
    kind = max(counts, key=lambda kind: (FORMATS[kind].reader != "columns", counts[kind]))
    return [file for file in files if extension(file) == kind]


def _sample(items: list[T], paths: list[Path]) -> list[T]:
    """All of a small folder, or neighbouring pairs from all over a large one."""
    size = sum(path.stat().st_size for path in paths if path.exists()) / len(paths)
    pairs = int(max(min(MOST_FILES, MOST_BYTES / max(size, 1)), 4)) // 2
    if len(items) <= 2 * pairs:
        return items
    firsts = (at * (len(items) - 2) // (pairs - 1) for at in range(pairs))
    return [items[at] for at in sorted({at for first in firsts for at in (first, first + 1)})]


def _built_ins_for(folder: Folder) -> list[str]:
    recipes = {name: checked(read_recipe(name), name) for name in built_in()}
    return [name for name, recipe in recipes.items() if folder.matching(recipe.files[:1])]


def _tried(folder: Folder, recipe: Draft) -> list[str]:
    """What the draft gives, as it will be read back, on a sample of the files."""
    if asked := [key for key, value in (recipe.values["read"] or {}).items() if value is None]:
        if "axes" in asked:
            recipe.put("read", axes=[])
        return [f"It does not run yet: fill in {listed([f'read.{key}' for key in asked])}."]
    try:
        checked_recipe = checked(parse_yaml("\n".join(recipe.lines())), "The draft")
        found = find(folder, checked_recipe)
        sources = _sample(found.sources, [source.path for source in found.sources])
        cohort = build(replace(found, sources=sources), checked_recipe)
    except InputError as error:
        if "reject.gaps" in str(error) and "reject" not in recipe.values:
            recipe.say("reject", "Some samples are missing, so their windows are dropped.")
            recipe.put("reject", gaps=True)
            return _tried(folder, recipe)
        return [f"It does not run yet: {error}"]
    counts, people = Counter(cohort.meta.y.tolist()), len({*cohort.meta.subject})
    classes = listed([f"{name} {counts[at]:,}" for at, name in enumerate(cohort.outputs)], 12)
    return [
        f"Tried on {len(sources)} of {len(found.sources)} files: {len(cohort.x):,} windows "
        f"({classes}) of {people} subject{'s' * (people != 1)}, and "
        f"{sum(drop.count for drop in cohort.drops):,} dropped.",
        *(f"Warning: {warning}" for warning in cohort.warnings[:5]),
    ]
