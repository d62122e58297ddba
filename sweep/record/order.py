"""Whether classes were recorded one after the other, which only the cohort can tell."""

import numpy as np

from data.cohort import Meta
from data.protocols.windows import by

# So few windows may fall into blocks by chance, and so many files a class are a file a trial.
FEW_WINDOWS, MANY_FILES = 10, 5


def in_blocks(meta: Meta) -> list[str]:
    """The subjects each of whose classes is one stretch of time, or has recordings of its own."""
    found = []
    for subject, rows in by(meta.subject, np.flatnonzero(meta.labelled)).items():
        y, recordings = meta.y[rows], by(meta.recording, rows).values()
        classes = len(np.unique(y)) if y.ndim == 1 else 0
        if classes < 2 or len(rows) < FEW_WINDOWS or len(recordings) >= MANY_FILES * classes:
            continue
        stretches = 1 + np.count_nonzero(np.diff(y))
        if stretches == classes or all(np.ptp(meta.y[own]) == 0 for own in recordings):
            found.append(subject)
    return found
