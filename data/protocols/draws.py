"""Random choices that depend only on a seed and on names, and so agree between processes."""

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
    """Shuffle the distinct names. The result does not depend on their original order."""
    return sorted(set(names), key=lambda name: _digest(*key, name))


def deal(
    names: Iterable[str], parts: int, *key: int | str, strata: Mapping[str, int] | None = None
) -> dict[str, int]:
    """Assign each name to a part. Sizes differ by at most one, overall and within a stratum."""
    order = sorted(shuffled(names, *key), key=lambda name: (strata or {}).get(name, MIXED))
    return {name: place % parts for place, name in enumerate(order)}


def interleaved(order: list[str], strata: Mapping[str, int]) -> list[str]:
    """Reorder the names so that the last n of them, for any n, are a stratified sample.

    The result ends with one name from every stratum that has two or more members.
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
    """Return how many of `total` to hold out: never all, and at least one unless `share` is 0."""
    return min(max(1, int(share * total + 0.5)), total - 1) if share and total else 0
