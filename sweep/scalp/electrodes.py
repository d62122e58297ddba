"""Standard electrode names, and the channels and classes that a left-right mirror swaps."""

import re
from collections.abc import Iterable, Sequence

# The 10-5 system. Odd numbers are left, the next even number is opposite, and z is the midline.
_ELECTRODE = re.compile(
    r"(?<![a-z0-9])(?:"
    r"(?P<row>fp|afp|af|aff|f|ffc|fft|fc|ft|fcc|ftt|c|t|ccp|ttp|cp|tp|cpp|tpp|p|ppo|po|poo|o|oi|i)"
    r"(?P<place>z|10|[1-9])h?|[am][12])(?![a-z0-9])"
)
_SIDE = re.compile(r"(?<![a-z])(left|right)")


def electrodes(channels: Sequence[str]) -> list[str | None]:
    """Find the first standard name in each channel's label, such as 'c3' in 'EEG C3-REF'.

    If most channels have no standard name, all get None: the few matches are then accidents of a
    cap's own numbering, such as BioSemi's A1 and C3.
    """
    found = [match and match[0] for match in map(_ELECTRODE.search, map(str.lower, channels))]
    return found if 2 * sum(map(bool, found)) >= len(found) else [None] * len(found)


def opposite_channels(channels: Sequence[str]) -> list[int]:
    """Return the index of each channel's mirror image, or its own index if it has none."""
    names = [name.lower() for name in channels]
    # Mirror both electrodes of a derivation (C3-A2 to C4-A1), or else only the first (to C4-A2).
    candidates = (
        [_ELECTRODE.sub(_across, name), _ELECTRODE.sub(_across, name, count=1)] if known else []
        for name, known in zip(names, electrodes(channels), strict=True)
    )
    return _paired(names, candidates)


def opposite_classes(classes: Sequence[str], pairs: Sequence[Sequence[str]] | None) -> list[int]:
    """Return the index of each class's mirror image, from `pairs` or else 'left' and 'right'."""
    if pairs is not None:
        partner = {one: other for pair in pairs for one, other in (pair, pair[::-1])}
        return _paired(list(classes), ([partner.get(name, name)] for name in classes))
    names = [name.lower() for name in classes]
    other = {"left": "right", "right": "left"}
    return _paired(names, ([_SIDE.sub(lambda side: other[side[0]], name)] for name in names))


def _across(electrode: re.Match[str]) -> str:
    return re.sub(r"\d+", lambda n: str(int(n[0]) + (1 if int(n[0]) % 2 else -1)), electrode[0])


def _paired(names: list[str], candidates: Iterable[list[str]]) -> list[int]:
    """Pair each name with its first candidate that exists, provided that the choice is mutual."""
    index = {name: place for place, name in enumerate(names)}
    chosen = [
        next((index[name] for name in options if name in index), place)
        for place, options in enumerate(candidates)
    ]
    return [other if chosen[other] == place else place for place, other in enumerate(chosen)]
