"""Trying a draft on a sample of its files, and showing what each of a few files gets."""

from collections import Counter
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from data.cohort import Cohort
from data.draft.lines import Draft
from data.errors import InputError
from data.find.folder import Folder
from data.find.found import Source
from data.find.sources import find
from data.names import listed
from data.prepare.steps import build
from data.read.row_owners import with_own_rows
from data.recipes.loading import checked
from data.recipes.schema import Recipe
from data.text import parse_yaml

T = TypeVar("T")
# The most files, and about the most bytes, that are read for a draft.
MOST_FILES, MOST_BYTES = 24, 500_000_000
_EXAMPLES = 4


class Outcome(NamedTuple):
    # For the draft's comments.
    lines: list[str]
    # Equal for drafts that give the same subjects and labels. None if the draft does not run.
    result: object = None


def sample(items: list[T], paths: list[Path]) -> list[T]:
    """Take all files of a small folder, or pairs of neighbouring files from across a large one."""
    size = sum(path.stat().st_size for path in paths if path.exists()) / len(paths)
    pairs = int(max(min(MOST_FILES, MOST_BYTES / max(size, 1)), 4)) // 2
    if len(items) <= 2 * pairs:
        return items
    firsts = (at * (len(items) - 2) // (pairs - 1) for at in range(pairs))
    return [items[at] for at in sorted({at for first in firsts for at in (first, first + 1)})]


def try_draft(folder: Folder, draft: Draft) -> Outcome:
    """Run the draft's own text on a sample of the files, and describe the result."""
    asked = [key for key, value in (draft.values["read"] or {}).items() if value is None]
    if "axes" in asked:
        draft.put("read", axes=[])
    everything: list[Source] = []
    try:
        recipe = checked(parse_yaml("\n".join(draft.lines())), "The draft")
        found = find(folder, recipe)
        everything = with_own_rows(found.sources, recipe)
        if asked:
            raise InputError(f"fill in {listed([f'read.{key}' for key in asked])}.")
        sources = _with_each_kind(everything)
        cohort = build(replace(found, sources=sources), recipe)
    except InputError as error:
        if "reject.gaps" in str(error) and "reject" not in draft.values:
            draft.say("reject", "Some samples are missing, so their windows are dropped.")
            draft.put("reject", gaps=True)
            return try_draft(folder, draft)
        examples = [_example(s, s.subject, s.fields.get("label"), draft) for s in everything]
        return Outcome([f"It does not run yet: {error}", *examples[:_EXAMPLES]])
    people = len({*cohort.meta.subject})
    lines = [
        f"Tried on {len(sources)} of {len(everything)} files: {len(cohort.x):,} windows "
        f"({_counted(cohort, cohort.meta.y)}) of {people} subject{'s' * (people != 1)}, and "
        f"{sum(drop.count for drop in cohort.drops):,} dropped. For example:",
        *_examples(cohort, sources, draft),
        *(f"Warning: {warning}" for warning in cohort.warnings[:5]),
    ]
    return Outcome(lines, _result(cohort, everything, recipe))


def _with_each_kind(sources: list[Source]) -> list[Source]:
    """Sample the files, and add some so that each label occurs.

    If the recordings share a table of events, one that has rows in it is added too.
    """
    chosen = sample(sources, [source.path for source in sources])

    def kind(source: Source) -> object:
        return source.fields.get("label"), max(
            [0, *(min(len(own or ()), 2) for own in source.rows.values())]
        )

    kinds = {*map(kind, chosen)}
    lacking = {kind(source): source for source in sources if kind(source) not in kinds}
    names = {source.name for source in (*chosen, *[*lacking.values()][:4])}
    return [source for source in sources if source.name in names]


def _counted(cohort: Cohort, y: NDArray[Any]) -> str:
    counts = Counter(y.tolist())
    return listed(
        [f"{name} {counts[at]:,}" for at, name in enumerate(cohort.outputs) if counts[at]], 12
    )


def _examples(cohort: Cohort, sources: list[Source], draft: Draft) -> list[str]:
    """Describe a few recordings, chosen so that their subjects and labels differ."""
    meta, by_name = cohort.meta, {source.name: source for source in sources}
    seen = Counter[object]()
    lines = {}
    for at in sorted(np.unique(meta.recording, return_index=True)[1].tolist())[:200]:
        name, subject = str(meta.recording[at]), str(meta.subject[at])
        y = meta.y[meta.recording == name]
        source = by_name.get(name) or by_name[name.rpartition("#")[0]]
        kinds = (subject, frozenset(y.tolist()))
        lines[sum(seen[kind] for kind in kinds), at] = _example(
            source, subject, _counted(cohort, y), draft
        )
        seen.update(kinds)
    return [lines[place] for place in sorted(sorted(lines)[:_EXAMPLES], key=lambda place: place[1])]


def _example(source: Source, subject: str, labels: str | None, draft: Draft) -> str:
    origins = [path.name for role, path in source.companions.items() if role != "names"]
    if source.table_row:
        origins.append(f"{draft.values['table']['file']}, {source.table_row}")
    return (
        f"  {source.name}: subject {subject}"
        + f"; {labels}" * bool(labels)
        + f" (from {listed(origins)})" * bool(origins)
    )


def _result(cohort: Cohort, sources: list[Source], recipe: Recipe) -> object:
    """Summarise the subjects and labels, so that two drafts that agree on them compare equal.

    For files outside the sample, only what their paths and the participants sheet say is known.
    """

    def grouping(values: list[str]) -> tuple[int, ...]:
        codes: dict[str, int] = {}
        return tuple(codes.setdefault(value, len(codes)) for value in values)

    sources = sorted(sources, key=lambda source: source.name)
    by_field = {"path", "table"} & {*recipe.label_sources}
    meta = cohort.meta
    order = np.lexsort((meta.start, [name.partition("#")[0] for name in meta.recording]))
    return (
        grouping([source.subject for source in sources]),
        tuple(source.fields.get("label") for source in sources if by_field),
        grouping(meta.subject[order].tolist()),
        tuple(cohort.outputs[y] for y in meta.y[order]),
        tuple(meta.start[order].tolist()),
    )
