"""Turns a table with a row per trial or per electrode into one with a row per sample."""

import re
from collections import defaultdict
from pathlib import Path

import numpy as np
import pandas as pd

from data.errors import InputError
from data.names import listed, number, tidy
from data.read import headings
from data.read.channel_names import is_scalp
from data.read.delimited import Samples, holds_numbers, numbers
from data.read.headings import LABEL_COLUMNS, fits
from data.read.recording import Hints
from data.tables import column_key

_ELECTRODE = "(eeg)?(ch|chan|channel|electrode|sensor|lead)(name|label|position|id|no|num(ber)?)?"
_VALUE = (
    r"(sensor|eeg|signal)?(value|amplitude|voltage|potential|signal|eeg|data|[um\u03bc]v)"
    r"\W*(.?v)?\W*"
)
_SAMPLE = r"(time(stamp|point)?s?|t|seconds|latency)\W*(s|secs?|ms)?\W*|sample" + headings.NUMBERED
_TRIAL = "|".join((headings.SUBJECT, headings.SESSION, headings.RUN, headings.FILE, headings.EPOCH))
_LABELS = "|".join(map(column_key, (*LABEL_COLUMNS, "target")))
# The start of headings that number samples, and of those that may number samples or channels.
_OF_SAMPLES = "t|s|time|sample|samp|tp|timepoint|point"
_SAMPLE_SUFFIX = re.compile(f"[ _.]({_OF_SAMPLES})$", re.IGNORECASE)
_NEUTRAL = "|x|v|f|col|column|feature|var|value"


def by_sample(path: Path, samples: Samples, hints: Hints) -> Samples:
    """The table with a row per sample and a column per channel. Most tables are so already."""
    frame = samples.frame
    if hints.read.rows == "samples":
        return samples
    electrode = _electrodes(frame)
    if series := _series(path, frame, bool(electrode), hints):
        return _from_trials(path, samples, series, electrode)
    return _from_long(path, samples, electrode) if electrode else samples


def _electrodes(frame: pd.DataFrame) -> str | None:
    """The column that says which electrode each row is of."""
    wordy = [name for name in frame.columns if frame[name].dtype.kind not in "fiubmM"]
    headed = [name for name in frame.columns if fits(name, _ELECTRODE)]
    # With a column for each electrode, such a column only remarks on the rows.
    if sum(map(is_scalp, frame.columns)) > 1 and not _numbered(frame):
        return None
    for name in sorted(dict.fromkeys(headed + wordy), key=lambda name: name not in wordy):
        values = frame[name].unique()
        if len(values) > min(1024, len(frame) / 2) or frame[name].isna().any():
            continue
        counts = frame[name].value_counts()
        if name in headed and (name in wordy or counts.min() > 0.5 * counts.max()):
            return str(name)
        if len(values) < 2 or not all(is_scalp(tidy(value)) for value in values):
            continue
        # T1 and T2 may be classes, and P1 and P2 people.
        regions = {tidy(value).rstrip("0123456789") for value in values}
        is_montage = len(regions) > 1 and counts.min() == counts.max()
        is_free = not (fits(name, _LABELS) or headings.is_about_rows(name))
        is_variable = fits(name, "variable|name") and any(fits(c, _VALUE) for c in frame.columns)
        if is_variable or (is_montage and is_free and (frame.dtypes == "float").sum() < 3):
            return str(name)
    return None


def _numbered(frame: pd.DataFrame) -> dict[str, list[str]]:
    """Columns such as t0, t1, t2 and so on, by the rest of their headings."""
    times = [name for name in frame.columns if number(name) is not None]
    if len(times) >= 16 and not all(map(str.isdecimal, times)):
        return {"time": times}
    leading = _series_by(frame, rf"(?i:{_OF_SAMPLES})?[ _]?(?P<at>\d+)[ _.\-](?P<of>.+)")
    if leading and all(map(_is_channel, leading)):  # As in t0_C3.
        return leading
    return _series_by(frame, r"(?P<of>.*?)[ _.\-]?(?P<at>\d+)")


def _is_channel(name: str) -> bool:
    return is_scalp(name) or fits(name, r"(ch|chan|channel|eeg)\d+")


def _series_by(frame: pd.DataFrame, pattern: str) -> dict[str, list[str]]:
    """Runs of 16 or more columns whose headings share the group `of` and count in `at`."""
    found: defaultdict[str, dict[int, str]] = defaultdict(dict)
    for name in frame.columns:
        if (parts := re.fullmatch(pattern, name)) and frame[name].dtype.kind in "fiu":
            found[parts["of"]][int(parts["at"])] = name
    return {
        start: [own[at] for at in sorted(own)]
        for start, own in found.items()
        if len(own) >= 16 and max(own) - min(own) == len(own) - 1
    }


def _series(
    path: Path, frame: pd.DataFrame, by_electrode: bool, hints: Hints
) -> dict[str, list[str]]:
    """For a table with a row per trial: the columns of each channel's samples."""
    series = _numbered(frame)
    rest = [name for name in frame.columns if all(name not in own for own in series.values())]
    if hints.read.rows == "trials":
        signal = [n for n in rest if holds_numbers(frame[n]) and not _says_what(n, hints)]
        if not (series or signal):
            raise InputError(f"{path} has no columns of samples. Correct read.rows.")
        return series or {"": signal}
    if len({len(own) for own in series.values()}) != 1:
        return {}
    first = next(iter(series))
    of_channels = all(_is_channel(_SAMPLE_SUFFIX.sub("", start)) for start in series)
    if by_electrode or (len(series) > 1 and of_channels):
        return series
    if len(series) > 1 or any(fits(name, _SAMPLE) for name in rest):
        return {}
    if fits(first, _OF_SAMPLES) or is_scalp(first):
        return series
    if not fits(first, _NEUTRAL):
        return {}
    # X1, X2 and so on may be channels. Then a label lasts many rows, and a row is like the last.
    labels = [
        name
        for name in rest
        if _says_what(name, hints) and fits(name, f"{headings.EPOCH}|{_LABELS}")
    ]
    if any((frame[name] != frame[name].shift()).mean() > 0.2 for name in labels):
        return series
    x = frame[series[first]].head(2000).to_numpy(float)
    x = x - np.nanmean(x, axis=0)
    along, down = (np.nanmean(np.abs(np.diff(x, axis=axis))) for axis in (1, 0))
    return series if x.shape[1] >= 100 and (len(frame) < x.shape[1] or along < 0.3 * down) else {}


def _says_what(name: str, hints: Hints) -> bool:
    stated = (hints.read.marker, hints.read.subject, hints.read.session, hints.recipe.labels.column)
    known = fits(name, f"{_LABELS}|{headings.PERSONAL}") or headings.is_about_rows(name)
    return known or column_key(name) in (column_key(own) for own in stated if own)


def _from_trials(
    path: Path, samples: Samples, series: dict[str, list[str]], electrode: str | None
) -> Samples:
    frame = samples.frame
    length = len(next(iter(series.values())))
    about = frame.drop(columns=[name for own in series.values() for name in own])
    # What is known about a trial is no signal. Of its numbers, only codes are kept.
    about = about[
        [
            n
            for n in about.columns
            if about[n].dtype.kind != "f" or not (about[n].dropna() % 1).any()
        ]
    ]
    about = about[[name for name in about.columns if not fits(name, _SAMPLE)]]
    long = about.loc[about.index.repeat(length)].copy()
    names = (
        ["value"]
        if electrode
        else ["ch1"]
        if len(series) == 1 and not is_scalp(min(series))
        else [_SAMPLE_SUFFIX.sub("", start) for start in series]
    )
    for name, own in zip(names, series.values(), strict=True):
        long[name] = np.stack([numbers(path, frame[column]) for column in own], axis=1).ravel()
    if electrode:
        long["sample"] = np.tile(np.arange(length), len(frame))
        if not any(fits(name, headings.EPOCH) for name in about.columns):
            long["trial"] = np.repeat(frame.groupby(electrode).cumcount().to_numpy(), length)
        return _from_long(path, samples._replace(frame=long), electrode)
    return samples._replace(
        frame=long, trials=tuple(range(0, len(long), length)), signal=tuple(names)
    )


def _from_long(path: Path, samples: Samples, electrode: str) -> Samples:
    """One row per sample and electrode, in any order."""
    frame = samples.frame.reset_index(drop=True)
    rest = [name for name in frame.columns if name != electrode]
    values = [name for name in rest if fits(name, _VALUE)] or [
        name
        for name in rest
        if frame[name].dtype.kind == "f"
        and not (fits(name, _SAMPLE) or headings.is_about_rows(name))
    ]
    if len(values) != 1:
        raise InputError(
            f"{path} is in long form, with a row per sample and electrode ({electrode}), but which "
            f"of {listed(values or rest)} is the signal? Head that column `value`. If each column "
            "is a channel, set read.rows: samples."
        )
    frame[values[0]] = numbers(path, samples.frame[values[0]])
    times = [name for name in rest if fits(name, _SAMPLE)]
    about = [
        name
        for name in rest
        if name not in (*values, *times) and _of_samples(frame, name, electrode)
    ]
    groups = [name for name in about if fits(name, _TRIAL)]
    if not times:  # Under any heading, a count that tells an electrode's rows apart orders them.
        counts = (n for n in about if n not in groups and _is_count(frame[n]))
        times = [n for n in counts if not frame.duplicated([*groups, n, electrode]).any()][:1]
        about = [name for name in about if name not in times]
    if not times:  # The rows' order is then that of time.
        frame["sample"] = frame.groupby([*groups, electrode], dropna=False).cumcount()
        times = ["sample"]
    if frame.duplicated([*groups, *times, electrode]).any():
        groups = about
    if (twice := frame.duplicated([*groups, *times, electrode])).any():
        raise InputError(
            f"{path} is in long form, and line {samples.frame.index[twice.argmax()]} repeats the "
            f"{listed([*groups, *times, electrode])} of an earlier one. Add a column `trial`."
        )
    # Trials keep the order in which they first occur, and their samples are put in order of time.
    trial = frame.groupby(groups, dropna=False, sort=False).ngroup() if groups else 0 * frame.index
    row = frame.groupby([np.asarray(trial), *times], dropna=False).ngroup().to_numpy()
    column, names = pd.factorize(frame[electrode])
    if (row.max() + 1) * len(names) > 4 * len(frame):
        raise InputError(
            f"{path} is in long form, but its electrodes do not share their {times[0]}."
        )
    signal = np.full((row.max() + 1, len(names)), np.nan)
    signal[row, column] = frame[values[0]]
    firsts = np.unique(row, return_index=True)[1]
    unit = re.search(r"\s*[(\[].?v[)\]]$", values[0], re.IGNORECASE)
    channels = [
        ("ch" if number(name) is not None else "") + name + (unit[0] if unit else "")
        for name in map(tidy, names)
    ]
    wide = frame.iloc[firsts][about + times].reset_index(drop=True)
    wide = pd.concat([wide, pd.DataFrame(signal, columns=channels)], axis=1)
    starts = np.flatnonzero(np.diff(np.asarray(trial)[firsts], prepend=-1)).tolist()
    is_cut = any(fits(name, headings.EPOCH) for name in groups)
    return samples._replace(
        frame=wide.set_axis(samples.frame.index[firsts]),
        trials=tuple(starts) if is_cut else (),
        signal=tuple(channels),
    )


def _is_count(column: pd.Series) -> bool:
    """Whether a column holds whole numbers without a gap."""
    return column.dtype.kind in "iu" and column.max() - column.min() + 1 == column.nunique()


def _of_samples(frame: pd.DataFrame, name: str, electrode: str) -> bool:
    """Whether a column says something of the moment, unlike a row's or an electrode's number."""
    shared = frame.groupby(name, dropna=False)[electrode].nunique()
    return bool(shared.max() > 1 or frame[electrode].nunique() == 1 < len(frame) / len(shared))
