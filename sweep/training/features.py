"""A baseline's features, which a worker computes once for all of its trials and folds."""

from collections.abc import Callable, Hashable

import torch
from torch import Tensor

from sweep.training.windows import Windows

# What a worker keeps, in bytes.
ROOM = 1 << 30

Compute = Callable[[Tensor], list[Tensor]]

# Every window's features in each view, with the table that was used longest ago first.
_tables: dict[Hashable, list[Tensor]] = {}


def of(windows: Windows, compute: Compute, key: Hashable | None) -> list[Tensor]:
    """The features of `windows` in each view. `key` names `compute`, if it reads one window alone.

    A table always covers the whole cohort, so its bits do not depend on which job made it.
    """
    if not key or not windows.source:
        return _computed(windows, compute)
    key, whole = (windows.source, windows.device.type, key), windows.whole()
    if key not in _tables:
        size = len(whole) * _size(compute(whole.sample(1)))
        if size > ROOM:
            return _computed(windows, compute)
        while size + sum(map(_size, _tables.values())) > ROOM:
            del _tables[next(iter(_tables))]
        _tables[key] = [view.cpu() for view in _computed(whole, compute)]
    _tables[key] = table = _tables.pop(key)
    return [view[windows.indices].to(windows.device) for view in table]


def _computed(windows: Windows, compute: Compute) -> list[Tensor]:
    return [torch.cat(parts) for parts in zip(*map(compute, windows.chunks()), strict=True)]


def _size(views: list[Tensor]) -> int:
    return sum(view.nbytes for view in views)
