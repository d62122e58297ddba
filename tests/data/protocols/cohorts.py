"""Metadata of made-up cohorts, and brute-force checks on their splits."""

import numpy as np

from data.cohort import Meta


def make(
    subjects=8, sessions=1, windows=40, *, hop=1.0, per_trial=1, seed=0, regression=False, sites=2
):
    """Make one recording per session, of 1 s windows every `hop` seconds."""
    rng = np.random.default_rng(seed)
    subject, session, place = np.indices((subjects, sessions, windows)).reshape(3, -1)
    _, trial = np.unique(
        (subject * sessions + session) * windows + place // per_trial, return_inverse=True
    )
    count = trial.max() + 1
    y = (
        rng.random((count, 2), np.float32)
        if regression
        else rng.choice(3, count, p=[0.5, 0.3, 0.2])
    )
    return Meta(
        subject=np.array([f"s{number}" for number in subject]),
        session=session.astype(str),
        recording=np.array([f"run{number}.edf" for number in session]),
        start=place * hop,
        stop=place * hop + 1.0,
        trial=trial,
        y=y[trial],
        site=np.array([f"lab{number % sites}" if sites else "" for number in subject]),
    )


def touch(meta, a, b):
    """Whether any window of `a` shares a trial or a moment with one of `b`."""
    a, b = a[:, None], b[None, :]
    together = (meta.subject[a] == meta.subject[b]) & (meta.recording[a] == meta.recording[b])
    shared = np.minimum(meta.stop[a], meta.stop[b]) - np.maximum(meta.start[a], meta.start[b])
    return bool(((together & (shared > 1e-5)) | (meta.trial[a] == meta.trial[b])).any())


def parts(splits):
    return [(s.name, s.train.tolist(), s.val.tolist(), s.test.tolist()) for s in splits]
