"""What is derived from the declarations of the training settings."""

import pytest

from sweep.networks.layout import Layout
from sweep.settings.training import OMITTED_IF_DEFAULT, PREPARING, Training
from sweep.training.preparation import Preparation

FORMAT_1 = {"lr", "batch_size", "epochs", "weight_decay", "balance", "mixed_precision", "monitor"}
FORMAT_1 |= {"smoothing", "patience", "plateau", "average", "refit", "normalize", "noise", "gain"}
FORMAT_1 |= {"shift", "channel_dropout", "align", "adapt_bn"}


def test_only_the_settings_of_format_1_are_in_every_key():
    assert Training.model_fields.keys() - OMITTED_IF_DEFAULT == FORMAT_1


def test_the_key_of_cached_features_holds_all_that_the_preparation_can_read():
    settings = Training(normalize="none")
    key = Preparation(Layout(["C3", "C4"], 128, 128, ["a", "b"]), settings).unfitted
    assert [name for name, _ in key] == list(PREPARING)
    with pytest.raises(AttributeError):
        _ = settings.preparation.noise
