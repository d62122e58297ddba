"""Finding the recordings, with their subject, session and the files that go with them."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path, PurePosixPath

from data.cohort import Drop
from data.errors import InputError
from data.find.folder import Folder
from data.find.formats import extension
from data.find.patterns import fill
from data.names import is_blank, key, listed, natural, tidy
from data.recipes.schema import Recipe, Table
from data.tables import Sheet, read_table

# The parts of a recording that lie beside its header file.
_PARTS = {".vhdr": (".eeg", ".vmrk", ".dat"), ".set": (".fdt",), ".fif": (".fif",)}


@dataclass(frozen=True)
class Source:
    """One file to read."""

    path: Path
    # As the cohort calls it: relative to the data folder.
    name: str
    # From the path and the table: `subject`, `session`, `label` and any others.
    fields: dict[str, str] = field(default_factory=dict)
    # The files that the recipe names for it, where they exist: `labels`, `events`, `names`.
    companions: dict[str, Path] = field(default_factory=dict)

    @property
    def subject(self) -> str:
        return self.fields.get("subject", "1")

    @property
    def size(self) -> int:
        """The size of the file, or 0 for a recording held in memory."""
        return self.path.stat().st_size if self.path.is_file() else 0


@dataclass(frozen=True)
class Found:
    sources: list[Source]
    drops: list[Drop] = field(default_factory=list)
    # The file of class names, if the recipe names one.
    classes: Path | None = None


def find(folder: Folder, recipe: Recipe, matches: dict[str, dict[str, str]] | None = None) -> Found:
    """The recipe's files, or else the `matches` with their fields, by subject, session and name."""
    if not (recipe.files or matches):
        raise InputError(f"The recipe {recipe.name} needs `files`, such as '{{subject}}_*.edf'.")
    matches = matches or folder.matching(recipe.files, recipe.ignore)
    sources = [describe(folder, file, fields, recipe) for file, fields in matches.items()]
    table = _required(folder, recipe.table.file) if recipe.table else None
    classes = recipe.labels.classes
    names = _required(folder, classes) if isinstance(classes, str) else None
    auxiliary = {table, names, *(path for s in sources for path in s.companions.values())}
    sources = [source for source in sources if source.path not in auxiliary]
    if not sources:
        raise InputError(
            f"No file in {folder.root} fits {listed(recipe.files, 2)} of the recipe {recipe.name}. "
            f"It holds: {listed(folder.files, 4)}. Check --data, or the recipe's `files`."
        )
    drops: list[Drop] = []
    if recipe.table and table:
        sources = _joined(sources, recipe.table, table, drops)
    sources = _once(_chosen(sources, recipe, drops), drops)
    sources.sort(
        key=lambda s: [natural(key(t)) for t in (s.subject, s.fields.get("session", ""), s.name)]
    )
    return Found(sources, drops, names)


def describe(folder: Folder, file: str, fields: dict[str, str], recipe: Recipe) -> Source:
    """A file with the fields that every file has, and its companions."""
    name = file[:-4] if file.lower().endswith(".zip") else file
    path = PurePosixPath(name)
    stem = path.name[: len(path.name) - len(extension(file))]
    fields = {"path": name, "name": path.name, "stem": stem} | fields
    names = recipe.read.names
    wanted = {"labels": recipe.labels.file, "events": recipe.read.events}
    wanted["names"] = [names] if isinstance(names, str) else []
    found = {role: folder.beside(file, templates, fields) for role, templates in wanted.items()}
    return Source(folder.root / file, name, fields, {r: p for r, p in found.items() if p})


def files_read(folder: Folder, found: Found) -> list[Path]:
    """Every file whose content may shape the cohort. The table's is in the sources' fields."""
    paths = {path for s in found.sources for path in (s.path, *s.companions.values())}
    for parent, kind in {(s.path.parent, extension(s.path)) for s in found.sources}:
        paths |= {
            p for p in folder.listing(parent).values() if extension(p) in _PARTS.get(kind, ())
        }
    return sorted(paths | ({found.classes} if found.classes else set()))


def _required(folder: Folder, name: str) -> Path:
    path = folder.beside("", [name, f"**/{name}"], {})
    if path is None:
        raise InputError(f"The recipe needs {name}, which is not in {folder.root}. Put it there.")
    return path


def _joined(sources: list[Source], table: Table, path: Path, drops: list[Drop]) -> list[Source]:
    """The sources with the fields that the table gives them."""
    sheet = read_table(path, list(table.match), table.sheet, table.header_rows)
    rows: dict[tuple[str, ...], list[int]] = {}
    for index, cells in enumerate(zip(*map(sheet.column, table.match), strict=True)):
        rows.setdefault(tuple(map(key, cells)), []).append(index)
    aliases = {key(name): alias for name, alias in table.aliases.items()}
    columns: dict[str, list[str]] = {}
    joined, matched = [], False
    for source in sources:
        fields = {name: aliases.get(key(text), text) for name, text in source.fields.items()}
        wanted = [_filled(template, fields) for template in table.match.values()]
        at = rows.get(tuple(map(key, wanted)), [])
        matched |= bool(at)
        taken = {}
        for name, template in table.take.items():
            heading = _filled(template, fields)
            if heading not in columns and (heading == template or sheet.has(heading)):
                columns[heading] = sheet.column(heading)
            if heading in columns and (cell := _cell(sheet, columns[heading], at, wanted)):
                taken[name] = cell
        if lacking := {"subject", "session"} & set(table.take) - set(taken):
            drops.append(Drop("", source.name, f"file with no {min(lacking)} in {path.name}", 1))
        else:
            joined.append(replace(source, fields=source.fields | taken))
    if not matched or not joined:
        example = listed([", ".join(cells) for cells in rows], 3)
        raise InputError(
            f"No row of {path} fits a recording: the last was looked up as {listed(wanted)}, and "
            f"the table has {example}. Correct table.match."
        )
    return joined


def _filled(template: str, fields: dict[str, str]) -> str:
    text = fill(template, fields)
    if text is None:
        raise InputError(f"The table's '{template}' may use only the fields {listed([*fields])}.")
    return text


def _cell(sheet: Sheet, column: list[str], rows: Sequence[int], wanted: list[str]) -> str | None:
    cells = {key(column[row]): row for row in rows if not is_blank(column[row])}
    if len(cells) > 1:
        lines = " and ".join(f"line {sheet.rows[r].line} ({column[r]})" for r in cells.values())
        raise InputError(f"{sheet.path} disagrees about {listed(wanted)}: {lines}. Keep one.")
    return next((tidy(column[row]) for row in cells.values()), None)


def _chosen(sources: list[Source], recipe: Recipe, drops: list[Drop]) -> list[Source]:
    wanted = {key(subject) for subject in recipe.subjects}
    kept = []
    for source in sources:
        if wanted and "subject" in source.fields and key(source.subject) not in wanted:
            drops.append(Drop(source.subject, source.name, "file of a subject not chosen", 1))
        else:
            kept.append(source)
    if not kept:
        present = listed(sorted({source.subject for source in sources}, key=natural))
        raise InputError(f"None of the recipe's `subjects` has a file. The files are of {present}.")
    return kept


def _once(sources: list[Source], drops: list[Drop]) -> list[Source]:
    """Keep one form of a recording that is there in two, such as zipped and unzipped."""
    forms: dict[tuple[str, ...], str] = {}
    kept = []
    for source in sorted(sources, key=lambda source: source.path.suffix.lower() == ".zip"):
        identity = tuple(v for name, v in source.fields.items() if name not in ("path", "name"))
        form = source.path.suffix.lower()
        if forms.setdefault(identity, form) == form:
            kept.append(source)
        else:
            reason = f"file that is also there as {forms[identity]}"
            drops.append(Drop(source.subject, source.name, reason, 1))
    return kept
