"""A recipe under construction: its values, and the comments above them."""

import json
import re
from collections import defaultdict
from dataclasses import dataclass, field
from typing import Any

from data.text import parse_yaml

_ORDER = (
    "files",
    "ignore",
    "read",
    "channels",
    "exclude",
    "resample",
    "windows",
    "table",
    "labels",
    "reject",
)


@dataclass
class Draft:
    values: dict[str, Any] = field(default_factory=dict)
    # By the key that they stand above.
    comments: defaultdict[str, list[str]] = field(default_factory=lambda: defaultdict(list))

    def put(self, section: str, **values: Any) -> None:
        self.values[section] = self.values.get(section, {}) | values

    def say(self, section: str, *comments: str) -> None:
        self.comments[section] += comments

    def lines(self) -> list[str]:
        lines = []
        for name in _ORDER:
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
