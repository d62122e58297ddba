"""Whole training presets that differ in kind. A search tries them before it draws its own.

A model lists its own as `portfolio`, in the order to try them, and one that has none gets
`SHARED`. They were chosen on the cohorts of docs/results.md.
"""

from typing import Any

Presets = dict[str, dict[str, Any]]

# A high-pass in Hz that only takes each window's mean away.
CENTRE = 0.01

# For a response that is locked to an event, whose sign and timing matter.
LOCKED: dict[str, Any] = {
    "schedule": "one-cycle",
    "epochs": 15,
    "min_steps": 250,
    "batch_size": 32,
    "lr": 3e-3,
    "average": 0.0,
    "prior": 0.3,
    "normalize": "robust",
    "clip": 8.0,
    "highpass": CENTRE,
    "level": True,
    "shift": 0.03,
    "mirror": True,
}
# For power in a band. The flip and the long shift destroy anything that is locked.
RHYTHM = LOCKED | {"flip": True, "shift": 0.2, "level": False, "decorrelate": 0.03}
# For a weak, narrow rhythm such as a flicker's, which slow activity would drown.
NARROW = RHYTHM | {"highpass": 8.0, "lowpass": 45.0, "level": True}
# For where a side matters in itself, or classes swap under names that do not say so.
ONE_SIDED = LOCKED | {"mirror": False, "level": False, "highpass": 0.0}
ONE_SIDED_RHYTHM = RHYTHM | {"mirror": False, "level": True, "decorrelate": 0.0, "highpass": 1.0}

SHARED: Presets = {
    "locked": LOCKED,
    "rhythm": RHYTHM,
    "narrow": NARROW,
    "one-sided": ONE_SIDED,
    "one-sided rhythm": ONE_SIDED_RHYTHM,
}

# For a baseline. With no scaling to fit, its features serve every split.
CLOSED_FORM: dict[str, Any] = {"normalize": "none", "mirror": True, "prior": 0.3}

# Users' model files may import these two under their earlier names.
Recipes, SOLVED = Presets, CLOSED_FORM

# What a search of any trained network may vary besides its own ranges. A setting on which a
# model's presets differ, such as the mirror, is searched too.
RANGES: dict[str, Any] = {
    "lr": {"low": 2e-4, "high": 1e-2, "log": True},
    "batch_size": [16, 32, 64, 128],
    "highpass": [0.0, CENTRE, 1.0, 4.0, 8.0],
    "lowpass": [0.0, 20.0, 30.0, 45.0],
    "shift": [0.0, 0.03, 0.1, 0.2],
    "gain": [0.0, 0.1, 0.2],
    "noise": [0.0, 0.1, 0.3],
    "channel_dropout": [0.0, 0.1],
}
