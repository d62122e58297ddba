"""Measure how well the site alone predicts the label, with no signal at all."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from data.cohort import Meta
from data.protocols.draws import generator

# The site is a confounder from this share of the way from chance to a perfect prediction, provided
# that so high a share arises in under ALPHA of the permutations of sites among subjects.
STRONG, ALPHA, PERMUTATIONS = 0.25, 0.05, 999
# If every subject has every class, scores are computed within subjects, where the site is constant.
# It can then only move the threshold, so it takes a larger share to deserve a warning.
STRONG_WITHIN_SUBJECTS = 0.5


def site_warning(meta: Meta) -> str | None:
    """Return a warning if a model could score well by recognising the site, or else None."""
    rows = np.flatnonzero(meta.labelled & (meta.site != ""))
    _, first, subject = np.unique(meta.subject[rows], return_index=True, return_inverse=True)
    names, site = np.unique(meta.site[rows][first], return_inverse=True)
    # With one subject per site, a site says nothing that the subject does not.
    if not 1 < len(names) < len(site):
        return None
    y, classifies = meta.y[rows], meta.y.ndim == 1
    if classifies:
        y = y[:, None] == np.unique(y)
        if y.shape[1] < 2:
            return None
        values = y / y.sum(axis=0)
    else:
        values = (y - y.mean(axis=0)) / np.maximum(y.std(axis=0), 1e-9)
    totals = _sums(values, subject)
    windows = np.bincount(subject)

    def score(site: NDArray[np.intp]) -> float:
        by_site = _sums(totals, site)
        if classifies:  # the balanced accuracy of the best rule from site to class
            return float(by_site.max(axis=1).sum() / y.shape[1])
        sizes = np.bincount(site, windows)[:, None]  # the share of variance between sites
        return float((by_site**2 / sizes).sum(axis=0).max() / len(y))

    seen, chance = score(site), 1 / y.shape[1] if classifies else 0.0
    strong = STRONG_WITHIN_SUBJECTS if classifies and totals.all() else STRONG
    if (seen - chance) / (1 - chance) < strong:
        return None
    random = generator("sites")
    as_high = sum(score(random.permutation(site)) >= seen - 1e-9 for _ in range(PERMUTATIONS))
    # A perfect prediction is a flaw of the design, however few subjects there are to test it.
    if (as_high + 1) / (PERMUTATIONS + 1) >= ALPHA and seen < 1 - 1e-6:
        return None
    finding = (
        f"the class, with a balanced accuracy of {seen:.2f} where chance is {chance:.2f}"
        if classifies
        else f"a target, explaining {seen:.0%} of its variance"
    )
    return (
        f"The site alone predicts {finding}. A model can score well by recognising the amplifier "
        "or the room, and no protocol removes that. Compare subjects within one site, or record "
        f"{'the same mix of classes' if classifies else 'the same range'} at every site."
    )


def _sums(values: NDArray[Any], groups: NDArray[np.intp]) -> NDArray[np.float64]:
    """Sum the rows of `values` within each group."""
    return np.stack([np.bincount(groups, column) for column in values.T], axis=1)
