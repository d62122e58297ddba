"""Random choices that depend on a seed and on names alone, in any process."""

import hashlib
import json
from collections.abc import Iterable

import numpy as np


def _digest(*key: int | str) -> int:
    return int.from_bytes(hashlib.sha256(json.dumps(key).encode()).digest())


def generator(*key: int | str) -> np.random.Generator:
    return np.random.default_rng(_digest(*key))


def shuffled(names: Iterable[str], *key: int | str) -> list[str]:
    """The distinct names, in an order that does not depend on the one they came in."""
    return sorted(set(names), key=lambda name: _digest(*key, name))


def deal(names: Iterable[str], hands: int, *key: int | str) -> dict[str, int]:
    """The hand of each name. Hands differ in size by one at most."""
    return {name: place % hands for place, name in enumerate(shuffled(names, *key))}


def held_count(share: float, total: int) -> int:
    """How many of `total` to hold out: at least one and never all, unless the share is 0."""
    return min(max(1, int(share * total + 0.5)), total - 1) if share and total else 0
