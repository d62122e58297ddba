import subprocess
import sys

import numpy as np
import pytest
from torch import nn

import models
from models import registry
from models.errors import ModelError

SHAPE = {"n_chans": 3, "n_times": 256, "n_outputs": 2, "sfreq": 128}


class Mine(nn.Module):
    def __init__(self, n_chans, n_outputs, width: int = 4, note=None):
        super().__init__()
        self.layer, self.note = nn.Conv1d(n_chans, n_outputs, width), note


@pytest.mark.parametrize(
    ("name", "settings", "message"),
    [
        ("EEGNett", {}, "Did you mean 'eegnet'"),
        ("eegnet", {"dropuot": 0.1}, "no setting 'dropuot'. Did you mean 'dropout'"),
        ("eegnet", {"dropout": 1.0}, "dropout cannot be 1.0"),
        ("eegnet", {"dropout": float("nan")}, "dropout cannot be nan"),
        ("eegnet", {"filters": 2.5}, "filters cannot be 2.5"),
        ("eegnet", {"filters": True}, "filters cannot be True"),
        ("eegnet", {"sfreq": 0}, "sfreq cannot be 0"),
        ("eegnet", {"n_chans": 0}, "n_chans cannot be 0"),
        ("eegnet", {"n_times": 31}, "EEGNet: .* 31 samples is too short.* is 32 samples"),
        ("inceptsadnet", {"heads": 3}, "must divide the embedding of 40"),
        ("inceptsadnet", {"head": "max"}, "'flatten' or 'mean'"),
    ],
)
def test_bad_input_is_named(name, settings, message):
    with pytest.raises(ModelError, match=message):
        models.build(name, **SHAPE | settings)


def test_numpy_numbers_and_whole_floats_are_accepted():
    model = models.build("eegnet", **SHAPE | {"n_chans": np.int64(3), "filters": 4.0})
    assert model[0].spatial.weight.shape == (8, 1, 3, 1)


def test_a_users_class_gets_only_the_shape_names_it_takes():
    model = registry.construct(Mine, **SHAPE, width=5, note=[1])
    assert (model.layer.weight.shape, model.note) == ((2, 3, 5), [1])
    assert registry.defaults(Mine) == {"width": 4, "note": None}


def test_a_users_setting_without_a_value_is_named():
    class Needy(nn.Module):
        def __init__(self, n_chans, hidden):
            super().__init__()

    with pytest.raises(ModelError, match="needs a value for 'hidden'"):
        registry.construct(Needy, **SHAPE)


def test_listing_the_models_imports_nothing_heavy():
    code = "import models, sys; sys.exit(bool({'torch', 'numba', 'pydantic'} & set(sys.modules)))"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
