"""What each column of a table of samples is for, as headsets and their programs export them."""

import re
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pandas as pd

from data.errors import InputError
from data.names import listed
from data.read.delimited import Samples, holds_numbers
from data.read.groups import GROUPS
from data.read.headings import LABEL_COLUMNS, NUMBERED, PERSONAL
from data.read.recording import RUN_FIELDS, Hints
from data.tables import column_key

_UNIT = r"[(\[]?(s|secs?|seconds|ms)?[)\]]?"
# For each role, the customary headings as `column_key` spells them, the likeliest first.
_HEADINGS = {
    "time": [
        rf"(time|timestamps?|t|seconds){_UNIT}",
        r"time:\d+hz",
        rf"((lsl|unix|elapsed|system|device|date)time(stamps?)?|elapsed|zeit|tiempo|temps){_UNIT}",
    ],
    "marker": [
        *(column_key(name) for name in LABEL_COLUMNS if name != "y"),
        *(r"marker(\d+|channel|valueint)", "elements", "eventid"),
    ],
    "counter": ["sampleindex|(eeg|packet|sample)?counter|packagenum|cnt"],
    "trial": [f"(epoch|trial){NUMBERED}"],
}
_NOT_SIGNAL = re.compile(
    rf"index|samples|id|code|unnamed:\d+|(sample|row|run|block|label|class|target){NUMBERED}|"
    + "|".join([*GROUPS.values(), PERSONAL, "group|diagnosis"])
)
_RATE = re.compile(
    r"(?:sampl\w* ?(?:rate|freq\w*)\W{0,9}|sampling:)(?:hz\W+)?(?:eeg_)?(\d+\.?\d*)\s*(k?)", re.I
)
_UNICORN_RATE = 250.0
# The number of channels of an OpenBCI board, by the number of columns that BrainFlow writes.
_BRAINFLOW = {15: 4, 24: 8, 32: 16}


@dataclass
class Roles:
    # The column of each role that has one: those of `_HEADINGS`, `subject` and `session`.
    columns: dict[str, str] = field(default_factory=dict)
    # Every column that is not signal.
    other: set[str] = field(default_factory=set)
    # The rate that the file states, or that its device always has.
    sfreq: float | None = None


def roles_of(path: Path, samples: Samples, hints: Hints) -> Roles:
    """The roles that the recipe states, and else those that headings or the layout show."""
    names = list(samples.frame.columns)
    keys = {name: column_key(name) for name in names}
    roles = Roles(other={name for name in names if _NOT_SIGNAL.fullmatch(keys[name])})
    roles.other.update(name for name in names if samples.signal and name not in samples.signal)
    for role, headings in _HEADINGS.items():
        if found := [n for heading in headings for n in names if re.fullmatch(heading, keys[n])]:
            roles.columns[role] = found[0]
            roles.other.update(found)
    if samples.signal and "y" in keys.values():
        roles.columns.setdefault("marker", _named(path, names, "y", "marker"))
    if rate := _RATE.search(samples.preamble):
        roles.sfreq = float(rate[1]) * (1000 if rate[2] else 1) or None
    elif "validationindicator" in keys.values() or {"cnt", "bat", "valid"} <= {*keys.values()}:
        roles.sfreq = _UNICORN_RATE
    if not samples.headed:
        _by_layout(samples, roles)
    labels = hints.recipe.labels
    if labels.column and not labels.file and column_key(labels.column) in keys.values():
        roles.columns["marker"] = _named(path, names, labels.column, "marker")
    for role in ("time", "marker", *RUN_FIELDS):
        if stated := hints.stated(role, names):
            roles.columns[role] = _named(path, names, stated, role)
    roles.other.update(roles.columns.values())
    return roles


def _named(path: Path, names: list[str], wanted: str, role: str) -> str:
    for name in names:
        if column_key(name) == column_key(wanted):
            return name
    raise InputError(
        f"{path} has no column '{wanted}'. Set read.{role} to one of: {listed(names, 20)}."
    )


def _by_layout(samples: Samples, roles: Roles) -> None:
    """OpenBCI's, BrainFlow's and Unicorn's files may have no headings. Any may have a clock."""
    frame, names = samples.frame, list(samples.frame.columns)
    if clocks := [name for name in names if _is_clock(frame[name])]:
        roles.columns.setdefault("time", clocks[0])
        roles.other.update(clocks)
    if "openbci" in samples.preamble.casefold():
        # A counter, the channels, three accelerometers, and one or two clocks.
        stated = re.search(r"number of channels\D{0,4}(\d+)", samples.preamble, re.IGNORECASE)
        numeric = [name for name in names if name not in clocks and holds_numbers(frame[name])]
        count = int(stated[1]) if stated else max(len(numeric) - 4, 1)
        roles.columns["counter"] = names[0]
        roles.other.update(names[1 + count :])
    elif len(names) in _BRAINFLOW and names[-2] in clocks:
        roles.columns |= {"counter": names[0], "marker": names[-1]}
        roles.other.update(names[1 + _BRAINFLOW[len(names)] :])
    elif (
        len(names) in (17, 18) and _counts(frame[names[15]]) and frame[names[16]].isin([0, 1]).all()
    ):
        roles.columns["counter"], roles.sfreq = names[15], _UNICORN_RATE
        roles.other.update(names[8:])
    elif len(names) > 1 and _counts(frame[names[0]]) and not _counts(frame[names[1]]):
        roles.columns["counter"] = names[0]


def _is_clock(column: pd.Series) -> bool:
    """Whether a column holds seconds or milliseconds since 1970."""
    if column.dtype.kind not in "fiu":
        return False
    return bool(1e9 < column.min() < column.max() < min(1e13, 1.001 * column.min()))


def _counts(column: pd.Series) -> bool:
    return column.dtype.kind in "fiu" and len(column) > 50 and np.mean(column.diff() == 1) > 0.9
