"""Writes the table of training settings into docs/settings.md. `make docs` runs it."""

import re
import sys
from pathlib import Path

from sweep.settings.training import ADAPTING, Training

_TABLE = re.compile(r"(?<=<!-- `make docs` writes this table\. -->\n)(\|.*\n)*")


def with_current_table(page: str) -> str:
    """The text of the page, with the table that the declarations in `Training` give."""
    rows = ["| Key | Default | Meaning |", "|---|---|---|"]
    for name, field in Training.model_fields.items():
        note = "**Adapted.** " if name in ADAPTING else ""
        rows.append(f"| `{name}` | {_shown(field.default)} | {note}{field.description} |")
    return _TABLE.sub(lambda _: "\n".join(rows) + "\n", page)


def _shown(default: object) -> str:
    if isinstance(default, str):
        return f"`{default}`"
    if isinstance(default, float):
        return f"{default:g}"
    return "" if default is None else str(default).lower()


if __name__ == "__main__":
    path = Path(sys.argv[1])
    path.write_text(with_current_table(path.read_text("utf-8")), "utf-8")
