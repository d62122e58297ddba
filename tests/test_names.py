"""A search for a class's name finds one concept."""

import re
from collections import defaultdict
from pathlib import Path

ROOT = Path(__file__).parents[1]


def test_no_two_classes_share_a_name():
    files = defaultdict(list)
    for package in ("sweep", "models", "data"):
        for path in sorted((ROOT / package).rglob("*.py")):
            for name in re.findall(r"^class (\w+)", path.read_text(), re.MULTILINE):
                files[name].append(str(path.relative_to(ROOT)))
    shared = {name: own for name, own in files.items() if len(own) > 1}
    # The public `Study` is the stored one, with the ranking that a notebook shows.
    assert shared == {"Study": ["sweep/commands/results.py", "sweep/record/study.py"]}
