"""What the tests of preparation share."""

from collections import Counter

import numpy as np

from data.prepare import prepare
from data.text import dump_yaml

NAMES = ["C3", "Cz", "C4"]


def noise(*shape, seed=0):
    return np.random.default_rng(seed).normal(0, 10, shape).astype(np.float32)


def with_recipe(folder, **recipe):
    """Prepare a folder with a recipe file that holds these keys."""
    path = folder / ".recipe.yaml"
    path.write_text(dump_yaml(recipe))
    return prepare(folder, path)


def save_arrays(folder, subject, x, y):
    folder.mkdir(parents=True, exist_ok=True)
    np.save(folder / f"{subject}_x.npy", x)
    np.save(folder / f"{subject}_y.npy", y)


def labels(cohort):
    return [cohort.outputs[y] if y >= 0 else None for y in cohort.meta.y]


def dropped(cohort):
    counts = Counter()
    for drop in cohort.drops:
        counts[drop.reason] += drop.count
    return dict(counts)


def warned(cohort, text):
    return any(text in warning for warning in cohort.warnings)
