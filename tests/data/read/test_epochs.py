"""What preparation assumes of MNE's Epochs."""

import mne
import numpy as np

from data.prepare import from_epochs
from tests.data.helpers import NAMES, noise


def test_a_channel_marked_bad_does_not_shift_the_others():
    x, info = noise(4, 3, 50), mne.create_info(NAMES, 100, "eeg")
    info["bads"] = ["C3"]
    epochs = mne.EpochsArray(x * 1e-6, info, verbose="error")
    cohort = from_epochs(epochs, [1] * 4, [0, 1, 0, 1], overrides={"channels": ["Cz"]})
    np.testing.assert_allclose(cohort.x, x[:, 1:2], rtol=1e-5)
