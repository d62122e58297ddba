"""Shifts a model's outputs to suit one person, from a few of their labelled windows.

Only a bias is fitted. Weights fitted to a few windows would learn their recording, not their class.
"""

import numpy as np

from sweep.tasks.catalogue import Array


def calibrated(outputs: Array, known: Array, y: Array) -> Array:
    """Subtract from `outputs` the offset estimated from the outputs `known` and their labels."""
    if not len(y):
        return outputs
    if y.ndim > 1:
        return np.asarray(outputs - _offset(known - y, np.zeros(len(y), dtype=int)))
    present, offset = np.unique(y), np.zeros(outputs.shape[1])
    logits = _logits(known)[:, present]
    offset[present] = _offset(logits - logits.mean(axis=1, keepdims=True), y)
    odds = np.exp(_logits(outputs) - offset)
    return np.asarray(odds / odds.sum(axis=1, keepdims=True))


def _offset(values: Array, groups: Array) -> Array:
    """The mean of the groups' means, shrunk towards zero by its standard error."""
    _, group, sizes = np.unique(groups, return_inverse=True, return_counts=True)
    means = np.array([values[group == code].mean(axis=0) for code in range(len(sizes))])
    centre, spare = means.mean(axis=0), len(values) - len(sizes)
    if spare:
        variance = np.square(values - means[group]).sum() / spare
    else:  # With one window per group, the variance within groups cannot be estimated.
        variance = values.var(axis=0, ddof=1).sum() if len(values) > 1 else centre @ centre
    error = variance * np.mean(1 / sizes) / len(sizes)
    return np.asarray(centre * (centre @ centre) / (centre @ centre + error + 1e-30))


def _logits(probabilities: Array) -> Array:
    return np.log(np.maximum(probabilities, 1e-100))
