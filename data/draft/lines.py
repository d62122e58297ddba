"""A recipe under construction: its values, and the comments above them."""

import json
import re
from collections import defaultdict
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, TypeVar

from data.text import parse_yaml

T = TypeVar("T")
ORDER = (
    "files",
    "ignore",
    "fields",
    "read",
    "channels",
    "exclude",
    "resample",
    "windows",
    "table",
    "labels",
    "reject",
)


class Question(NamedTuple):
    """Something that the files leave open, and the answer that one draft takes."""

    text: str
    answers: list[str]
    chosen: int
    # The answers from this one on count only if the first gives no labels.
    fallbacks: int


@dataclass
class Draft:
    """A recipe that is being drafted, for one set of answers to what the files leave open."""

    # Which answer to take to each question in turn. Later questions take their first.
    picks: Sequence[int] = ()
    # What all readings of the folder share, so that no file is read twice.
    cache: dict[Any, Any] = field(default_factory=dict)
    # Whether the labels come from a column whose heading does not say that it holds them.
    unsure: bool = False
    questions: list[Question] = field(default_factory=list)
    values: dict[str, Any] = field(default_factory=dict)
    # By the key that they stand above.
    comments: defaultdict[str, list[str]] = field(default_factory=lambda: defaultdict(list))

    def choose(self, text: str, answers: dict[str, T], fallbacks: int | None = None) -> T:
        """Return this draft's answer to a question.

        `answers` maps a description of each answer to its value, the likeliest first.
        """
        at, values = len(self.questions), [*answers.values()]
        if len(values) == 1:
            return values[0]
        chosen = self.picks[at] if at < len(self.picks) else 0
        self.questions.append(Question(text, [*answers], chosen, fallbacks or len(values)))
        return values[chosen]

    def put(self, section: str, **values: Any) -> None:
        self.values[section] = self.values.get(section, {}) | values

    def say(self, section: str, *comments: str) -> None:
        self.comments[section] += comments

    def lines(self, names: Collection[str] = ORDER) -> list[str]:
        lines = []
        for name in (name for name in ORDER if name in names):
            block = [comment(text) for text in self.comments[name]]
            if isinstance(value := self.values.get(name), dict) and name == "labels":
                block += [f"{name}:", *(f"  {key}: {flow(own)}" for key, own in value.items())]
            elif value is not None:
                block.append(f"{name}: {flow(value)}")
            lines += [*block, ""] * bool(block)
        return lines


def comment(text: str) -> str:
    return "# " + re.sub(r"[\x00-\x1f\x7f-\x9f\u2028\u2029]", " ", text)


def flow(value: object) -> str:
    """A value on one line, quoted only where it must be."""
    if isinstance(value, list):
        return f"[{', '.join(map(flow, value))}]"
    if isinstance(value, dict):
        return "{" + ", ".join(f"{flow(key)}: {flow(own)}" for key, own in value.items()) + "}"
    if not isinstance(value, str):
        return json.dumps(value)
    if re.fullmatch(r"[^\W_][\w\-.]*", value) and str(parse_yaml(value)) == value != "None":
        return value if isinstance(parse_yaml(value), str) or value.isdecimal() else f"'{value}'"
    return "'" + value.replace("'", "''") + "'" if value.isprintable() else json.dumps(value)
