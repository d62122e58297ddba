"""Bad input is refused before Ray starts, with its cause and exit status 2."""

from pathlib import Path

import numpy as np
import pytest
import ray

ARRAYS = ("--data", "eeg", "--sfreq", 128, "--models", "eegnet")


def write_cohort(subjects=6):
    Path("eeg").mkdir()
    rng = np.random.default_rng(0)
    for number in range(subjects):
        np.save(f"eeg/s{number}_x.npy", rng.normal(0, 20, (12, 128, 4)))
        np.save(f"eeg/s{number}_y.npy", np.arange(12) % 2)


def refused(cli, arguments, *causes):
    status, printed = cli(*arguments)
    assert status == 2, printed
    for cause in causes:
        assert cause in printed
    assert not ray.is_initialized()
    assert not Path("runs").exists()


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("--data nowhere", "nowhere"),
        ("--models eegnt", "Did you mean 'eegnet'"),
        ("--protocol lso", "Did you mean 'loso'"),
        ("--study ablaton", "Did you mean 'ablation'"),
        ("--study missing.yaml", "missing.yaml"),
        ("--set search.trails=3", "search.trials"),
        ("--set train.batchsize=3", "batch_size"),
        ("--set train.lr=-1", "lr"),
        ("--set train.monitor=rmse", "monitor"),
        ("--set search.metric=aux", "Did you mean 'auc'"),
        ("--set seed", "name=value"),
        ("--set models.eegnet.settings.dropuot=0.1", "Did you mean 'dropout'"),
        ("--set models.eegnet.space.dropuot=[0.1]", "Did you mean 'dropout'"),
        ("--set models.eegnet.space.lr=3", "list of choices"),
        ("--set models.eegnet.space.align=[true,false]", "adapted"),
        ("--set simulate.subjects=1", "subject"),
        ("--set simulate.subjects=2", "search.groups"),
        ("--set simulate.n_times=8", "samples"),
        ("--set evaluate.ensemble=true", "seeds"),
        ("--trials -1", "trials"),
        ("--gpus-per-trial 2", "one GPU"),
        ("--models nothing.py:Net", "nothing.py"),
        ("evaluate", "best.yaml"),
        ("evaluate --best none.yaml", "none.yaml"),
        ("status --out .", "not a study folder"),
        ("predict . file.edf", "not a model folder"),
    ],
)
def test_settings(cli, arguments, cause):
    refused(cli, arguments.split(), cause)


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("s2_x.npy", np.ones((12, 128, 5))),
        ("s2_x.npy", np.full((12, 128, 4), np.nan)),
        ("s2_x.npy", np.full((12, 128, 4), np.inf)),
        ("s2_y.npy", np.zeros(11)),
    ],
)
def test_arrays(cli, name, content):
    write_cohort()
    np.save(f"eeg/{name}", content)
    refused(cli, ARRAYS, "s2_")


@pytest.mark.parametrize(
    ("source", "cause"),
    [
        ("class Net(:", "SyntaxError"),
        ("from torch import nn\nclass Nett(nn.Module): ...", "Did you mean 'Nett'"),
        ("from torch import nn\nclass Net(nn.Flatten): ...", "Return (batch, n_outputs)"),
    ],
)
def test_model_files(cli, source, cause):
    Path("mine.py").write_text(source)
    refused(cli, ["--models", "mine.py:Net"], cause)
