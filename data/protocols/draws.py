"""Random choices that depend on a seed and on names alone, in any process."""

import hashlib
import json
from collections.abc import Iterable, Mapping

import numpy as np

# The stratum of a subject who has several classes.
MIXED = -1


def _digest(*key: int | str) -> int:
    return int.from_bytes(hashlib.sha256(json.dumps(key).encode()).digest())


def generator(*key: int | str) -> np.random.Generator:
    return np.random.default_rng(_digest(*key))


def shuffled(names: Iterable[str], *key: int | str) -> list[str]:
    """The distinct names, in an order that does not depend on the one they came in."""
    return sorted(set(names), key=lambda name: _digest(*key, name))


def deal(
    names: Iterable[str], parts: int, *key: int | str, strata: Mapping[str, int] | None = None
) -> dict[str, int]:
    """The hand of each name. Hands differ in size by one at most, also within each stratum."""
    order = sorted(shuffled(names, *key), key=lambda name: (strata or {}).get(name, MIXED))
    return {name: place % parts for place, name in enumerate(order)}


def interleaved(order: list[str], strata: Mapping[str, int]) -> list[str]:
    """The names with each stratum spread evenly, so that any tail of them is a fair sample.

    The order ends on one name of every stratum that has two or more.
    """
    members: dict[int, list[str]] = {}
    for name in order:
        members.setdefault(strata.get(name, MIXED), []).append(name)
    depth = {
        name: place / len(own) if len(own) > 1 else 1.0
        for own in members.values()
        for place, name in enumerate(reversed(own))
    }
    return sorted(order, key=lambda name: -depth[name])


def held_count(share: float, total: int) -> int:
    """How many of `total` to hold out: at least one and never all, unless the share is 0."""
    return min(max(1, int(share * total + 0.5)), total - 1) if share and total else 0
