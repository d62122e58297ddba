"""Drafting a recipe from a folder's file names and a sample of its recordings, and trying it."""

import re
from collections import Counter, deque
from pathlib import Path
from typing import Any

from data.draft.companions import Matches
from data.draft.labels import guess_labels, guess_table
from data.draft.lines import ORDER, Draft, comment, flow
from data.draft.outcome import Outcome, sample, try_draft
from data.draft.patterns import guess_pattern
from data.draft.survey import survey
from data.find.folder import Folder
from data.find.formats import FORMATS, extension, none_in, recordings, stem
from data.find.patterns import fill
from data.names import listed, natural
from data.prepare.layouts import bids_layout
from data.read.opening import quiet
from data.recipes.loading import built_in, checked, read_recipe
from data.recipes.schema import FORMAT

MOST_READINGS = 8
_SHEET = re.compile(
    r"(?i)(subject|patient|participant|seizure|group|demographic)s?(.?info|.?list)?|meta.?data"
)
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
    """YAML text of a recipe for the recordings in a folder, with what it gave when it was tried.

    If the files allow several readings that give different labels or subjects, the text lists
    them all. It then does not run until the user has kept one.
    """
    listing = Folder(folder)
    with quiet():
        readings, complete = _readings(listing, sfreq)
    lines = ["# A draft, guessed from the file names and the recordings. Check every line."]
    if fitting := _built_ins_for(listing):
        lines.append(f"# These files may fit a built-in recipe: --recipe {' or '.join(fitting)}")
    first, outcome = readings[0]
    if len(readings) == 1:
        lines += [*map(comment, outcome.lines), f"format: {FORMAT}", "", *first.lines()]
        return "\n".join(lines) + _OPTIONAL
    differing = [
        k for k in ORDER if any(r.values.get(k) != first.values.get(k) for r, _ in readings)
    ]
    answers = [{q.text: q.answers[q.chosen] for q in r.questions} for r, _ in readings]
    asked = [
        text
        for text in {q: None for own in answers for q in own}
        if len({own.get(text) for own in answers}) > 1
    ]
    lines += [
        f"# It does not run yet, as the files are ambiguous. There are {len(readings)} readings:",
        *(comment(f"  {text}") for text in asked),
        "# Keep the right reading below, and delete the others.",
        *["# There are more than these, so you may have to edit the nearest."] * (not complete),
        f"format: {FORMAT}",
        "",
    ]
    for at, ((reading, outcome), own) in enumerate(zip(readings, answers, strict=True), 1):
        lines.append(comment(f"Reading {at}: {'; '.join(own[q] for q in asked if q in own)}."))
        notes = [text for name in differing for text in reading.comments[name]]
        lines += [comment(f"  {text}") for text in (*outcome.lines, *notes)]
        lines += [*(f"{name}: {flow(reading.values.get(name))}" for name in differing), ""]
    return "\n".join([*lines, *first.lines({*ORDER} - {*differing})]) + _OPTIONAL


def _readings(folder: Folder, sfreq: float | None) -> tuple[list[tuple[Draft, Outcome]], bool]:
    """Draft and try each combination of answers, and keep those that the files do not rule out.

    Also returns whether all combinations were tried.
    """
    cache: dict[Any, Any] = {}
    waiting, tried = deque[list[int]]([[]]), list[tuple[Draft, Outcome]]()
    while waiting and len(tried) < MOST_READINGS:
        recipe = Draft(waiting.popleft(), cache)
        _guess(folder, sfreq, recipe)
        tried.append((recipe, try_draft(folder, recipe)))
        first = tried[0][0]
        labelled = not first.unsure and any(name in first.values for name in ("labels", "table"))
        for at in range(len(recipe.picks), len(recipe.questions)):
            question, before = recipe.questions[at], [q.chosen for q in recipe.questions[:at]]
            count = question.fallbacks if labelled else len(question.answers)
            waiting += ([*before, other] for other in range(1, count))
    # A reading that fails is ruled out only by the likeliest one running.
    distinct: dict[object, tuple[Draft, Outcome]] = {}
    for recipe, outcome in tried:
        if outcome.result or not tried[0][1].result:
            distinct.setdefault(outcome.result or str(recipe.values), (recipe, outcome))
    return [*distinct.values()], not waiting


def _guess(folder: Folder, sfreq: float | None, recipe: Draft) -> None:
    if bids := bids_layout(folder):
        recipe.values |= bids | {"files": _without_label(bids["files"])}
        guess_table(folder, folder.matching([bids["files"]], bids["ignore"]), recipe)
    else:
        matches = _files(folder, recipe)
        chosen = sample([*matches], [folder.root / file for file in matches])
        seen = survey({folder.root / file: matches[file] for file in chosen}, recipe, sfreq)
        guess_labels(folder, matches, seen, recipe)
    recipe.values["read"] = recipe.values.get("read") or None


def _without_label(pattern: str) -> str:
    return pattern.replace("?P<label>", "?P<task>")


def _files(folder: Folder, recipe: Draft) -> Matches:
    """Choose the draft's `files` pattern, comment on it, and return the files that fit it."""
    files = _commonest(folder)
    guess = guess_pattern(files, recipe)
    fitting = folder.matching([guess.pattern])
    matches = {file: fitting[file] for file in files if file in fitting}
    recipe.values["files"] = guess.pattern
    if others := [file for file in fitting if file not in matches]:
        ends = {"*" + file[max(map(file.rfind, "/_-")) :].lstrip("/") for file in others}
        keeps_all = folder.matching([guess.pattern], sorted(ends)).keys() == matches.keys()
        recipe.values["ignore"] = sorted(ends) if keeps_all else others
    recipe.values["fields"] = guess.fields or None
    unfit = [file for file in files if file not in matches]
    recipe.say(
        "files",
        f"{len(matches)} of {len(files)} files fit"
        + f", but not {listed(unfit, 3)}" * bool(unfit)
        + ".",
    )
    for field in ("subject", "session", "site", "label"):
        template = guess.fields.get(field, f"{{{field}}}")
        values = {value for fields in matches.values() if (value := fill(template, fields))}
        if values:
            recipe.say("files", f"{field} ({len(values)}): {listed(sorted(values, key=natural))}")
        if field == "subject" and not values:
            recipe.say("files", "No part of the names looks like a subject.")
        elif field == "subject" and len(values) == len(matches) > 1:
            recipe.say("files", "Each file is taken for a subject. Is nobody in two of them?")
    return matches or {file: {} for file in files}


def _commonest(folder: Folder) -> list[str]:
    """The files of the commonest format. Tables count only if there is nothing else."""
    if not (files := recordings(folder.root, folder.files)):
        raise none_in(folder.root, folder.files)
    counts = Counter(map(extension, files))
    kind = max(counts, key=lambda kind: (FORMATS[kind].reader != "columns", counts[kind]))
    files = [file for file in files if extension(file) == kind]
    # A sheet of participants or seizures may lie among recordings that are tables too.
    sheets = [f for f in files if FORMATS[kind].reader == "columns" and _SHEET.fullmatch(stem(f))]
    return [file for file in files if file not in sheets] or files


def _built_ins_for(folder: Folder) -> list[str]:
    recipes = {name: checked(read_recipe(name), name) for name in built_in()}
    return [name for name, recipe in recipes.items() if folder.matching(recipe.files[:1])]
