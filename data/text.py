"""Reads text and YAML in the encodings and styles that people save them in."""

import codecs
import re
from contextlib import suppress
from pathlib import Path
from typing import Any

import yaml

from data.errors import InputError

MAX_YAML_BYTES = 16 << 20
MAX_YAML_DEPTH = 40
MAX_YAML_VALUES = 1_000_000

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_OTHER_SCRIPTS = ["cp1251", "cp1253", "cp1255", "cp1256", "cp932", "gb18030", "cp949", "cp950"]
# YAML 1.2's scalars rather than 1.1's: 1e-3 is a number; 010, 1:30, no and dates stay text.
_SCALARS = {
    "null": r"~|null|Null|NULL|",
    "bool": r"(?i:true|false)",
    "int": r"[-+]?(0|[1-9][0-9]*(_[0-9]{3})*)",
    "float": r"[-+]?(([0-9]+\.[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?|[0-9]{1,6}[eE][-+]?[0-9]{1,3}"
    r"|\.(inf|Inf|INF))|\.(nan|NaN|NAN)",
    "merge": r"<<",
}


def decode(raw: bytes, source: str, legacy: bool = False) -> str:
    """Text in UTF-8, 16 or 32, or perhaps a `legacy` code page, with Unix line ends."""
    encoding = _unicode(raw) or (_guess(raw) if legacy else None)
    try:
        text = raw.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
        raise InputError(
            f"{source}, line {line}: the text is not UTF-8 or UTF-16, and its code page cannot be "
            "told from the file. Save it as UTF-8."
        ) from None
    return text.replace("\r\n", "\n").replace("\r", "\n").lstrip("\ufeff").rstrip("\x1a")


def _unicode(raw: bytes) -> str | None:
    """The encoding that a byte-order mark, or a zero byte at the start, reveals."""
    unmarked = ("utf-16-be" if raw[0] == 0 else "utf-16-le") if b"\0" in raw[:2] else None
    return next((name for mark, name in _MARKS if raw.startswith(mark)), unmarked)


def _guess(raw: bytes) -> str | None:
    """Guess the code page of text that is not UTF-8: Western, unless whole words are non-ASCII."""
    if raw.isascii() or b"\0" in raw[:4096]:
        return None
    as_utf8 = raw.decode(errors="replace")
    wrong = as_utf8.count("\ufffd")
    if 2 * wrong <= len(as_utf8) - len(as_utf8.encode("ascii", "ignore")):
        return None  # It is UTF-8, whole or damaged.
    sample = b"\n".join(
        re.findall(rb"[^\n\x80-\xff]{0,40}[\x80-\xff][^\n]{0,200}", raw[:1_000_000])
    )
    runs = [*map(len, re.findall(rb"[\x80-\xff]+", sample))]
    pages = ["cp1252", "cp850"]
    if 2 * sum(n for n in runs if n > 2) > sum(runs):
        from charset_normalizer import from_bytes

        pages[:0] = [match.encoding for match in from_bytes(sample, cp_isolation=_OTHER_SCRIPTS)]
    for page in pages:
        with suppress(UnicodeDecodeError):
            raw.decode(page)
            return page
    return None


def code_page(path: Path) -> tuple[str, str] | None:
    """The code page that is guessed for a text file, and its text. None if there is no guessing."""
    if path.suffix.lower() not in (".csv", ".tsv", ".txt", ".locs", ".yaml", ".yml"):
        return None
    raw = path.read_bytes()
    page = None if _unicode(raw) else _guess(raw)
    return (page, raw.decode(page)) if page else None


def read_text(path: Path, limit: int | None = None, legacy: bool = False) -> str:
    """The text of a user's file of at most `limit` bytes."""
    try:
        if limit is not None and path.stat().st_size > limit:
            raise InputError(f"{path} is larger than {limit >> 20} MB. Is it the right file?")
        return decode(path.read_bytes(), str(path), legacy)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from None


def read_yaml(path: Path, legacy: bool = False) -> Any:
    """The plain values in a YAML file."""
    return parse_yaml(read_text(Path(path), MAX_YAML_BYTES, legacy), str(path))


def parse_yaml(text: str, source: str = "YAML") -> Any:
    """The plain values in YAML text. Nothing in it is executed."""
    # Text pasted from a page has no-break spaces where YAML needs plain ones.
    text = re.sub(r"(?m)(^|(?<=:))[ \xa0]+", lambda blanks: " " * len(blanks[0]), text)
    try:
        _check_size(text, source)
        return yaml.load(text, _YamlLoader)
    except yaml.MarkedYAMLError as error:
        line = f", line {error.problem_mark.line + 1}" if error.problem_mark else ""
        hint = " Indent with spaces, not tabs." if "\\t" in str(error.problem) else ""
        raise InputError(f"{source}{line}: not valid YAML: {error.problem}.{hint}") from None
    except InputError:
        raise
    except (yaml.YAMLError, ValueError) as error:
        raise InputError(f"{source}: not valid YAML: {error}") from None


def dump_yaml(value: Any) -> str:
    """YAML text that `parse_yaml` and YAML 1.1 readers both read back as `value`."""
    return yaml.dump(value, Dumper=_Dumper, sort_keys=False, allow_unicode=True, width=100)


def _check_size(text: str, source: str) -> None:
    """Refuse deep nesting and aliases that multiply, before anything is built."""
    count = 0
    sizes: dict[str | None, int] = {}
    opened: list[tuple[str | None, int]] = []
    for event in yaml.parse(text, _YamlLoader):
        if isinstance(event, yaml.CollectionStartEvent):
            opened.append((event.anchor, count))
            sizes[event.anchor] = MAX_YAML_VALUES  # An alias inside its own anchor never ends.
        elif isinstance(event, yaml.CollectionEndEvent):
            anchor, before = opened.pop()
            sizes[anchor] = count - before
        count += sizes.get(event.anchor, 1) if isinstance(event, yaml.AliasEvent) else 1
        if len(opened) > MAX_YAML_DEPTH:
            raise InputError(f"{source} is nested more than {MAX_YAML_DEPTH} deep. Flatten it.")
        if count > MAX_YAML_VALUES:
            raise InputError(
                f"{source} expands to more than {MAX_YAML_VALUES:,} values. Use fewer aliases."
            )


class _YamlLoader(yaml.SafeLoader):
    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> dict[Any, Any]:
        seen: dict[str, int] = {}
        for key, _ in node.value:
            if isinstance(key, yaml.ScalarNode):
                if key.value in seen:
                    problem = (
                        f"'{key.value}' is given twice, first on line {seen[key.value]}; keep one"
                    )
                    raise yaml.MarkedYAMLError(problem=problem, problem_mark=key.start_mark)
                seen[key.value] = key.start_mark.line + 1
        return super().construct_mapping(node, deep)


class _Dumper(yaml.SafeDumper):
    def ignore_aliases(self, data: Any) -> bool:
        return True


_YamlLoader.yaml_implicit_resolvers = {}
for _tag, _pattern in _SCALARS.items():
    for _side in (_YamlLoader, _Dumper):
        _side.add_implicit_resolver(f"tag:yaml.org,2002:{_tag}", re.compile(f"({_pattern})$"), None)
