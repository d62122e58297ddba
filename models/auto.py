"""What `--models auto` tries. docs/search.md explains the screening that reads these tables.

They were chosen on the development cohorts of docs/results.md, with benchmarks/replay.
"""

import math
from typing import NamedTuple

# The closed-form models, which are searched first, and the presets that each tries.
CHEAP = {
    "cospectra": ("relative", "one-sided"),
    "evoked": ("mirrored", "one-sided"),
    "peaks": ("mirrored",),
    "riemann": ("rhythms",),
    "rocket": ("timed",),
    "extratrees": ("mirrored",),
}
# The models of the adapted blend, by label. Each is the cheap model of that name with
# `adapt_features`, and tries that model's first preset.
ADAPTED = {"cospectra-adapted": "cospectra", "rocket-adapted": "rocket"}
# The first network is always searched, and the others where they suit the signal.
NETWORKS = ("inceptsadnet", "eegnet", "shallowconvnet")
# With up to this many channels, networks lead the linear models, so all three are searched.
FEW_CHANNELS = 4
# A network gets this share of `search.trials`, since it is spared the presets that do not suit.
SHARE = 1 / 4
# What `auto` stands for under `search.rules: 1`.
FIRST_RULES = (*NETWORKS, "riemann", "evoked")


class Signal(NamedTuple):
    """A kind of signal: the cheap model and preset that detect it, and the network to suit it."""

    model: str
    preset: str
    network: str
    # The kind that is the same but for the left-right mirror, which this one must clearly beat.
    mirrored: str | None = None


# Each kind has the name of the networks' preset for it.
SIGNALS = {
    "rhythm": Signal("cospectra", "relative", "shallowconvnet"),
    "locked": Signal("evoked", "mirrored", "eegnet"),
    "narrow": Signal("peaks", "mirrored", "eegnet"),
    "one-sided rhythm": Signal("cospectra", "one-sided", "shallowconvnet", "rhythm"),
    "one-sided": Signal("evoked", "one-sided", "eegnet", "locked"),
}


def most_trials(label: str, trials: int) -> int:
    """The most trials that a screened model gets, where any other would get `trials`."""
    if label in CHEAP:
        return len(CHEAP[label])
    return 1 if label in ADAPTED else math.ceil(SHARE * trials)
