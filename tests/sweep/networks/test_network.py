"""Models from other people's packages."""

import shutil
import sys
import textwrap
from pathlib import Path

import numpy as np
import pytest
import torch

import sweep
from sweep.networks.layout import Layout
from sweep.networks.network import needed_files
from sweep.record.model import save_model
from sweep.training.checkpoint import pack_tensors
from sweep.training.trainer import Trainer
from tests.sweep.design.cohorts import COHORT, design

NET = """
    import json
    from pathlib import Path
    from torch import nn
    from .parts import block

    class Net(nn.Module):
        def __init__(self, n_chans, n_outputs, chs_info, batch_size, normalize=True, shift=3,
                     gain: float = 2.0, width: int = None):
            super().__init__()
            self.given = chs_info, batch_size, normalize, shift
            size = json.loads(Path(__file__).with_name("sizes.json").read_text())
            self.body, self.last = block(n_chans, size), nn.LazyConv1d(n_outputs, 1)

        def forward(self, x):
            import helpers
            return helpers.finish(self.last(self.body(x)))
"""
FILES = {
    "{}/nets.py": NET,
    "{}/parts.py": "from torch import nn\nblock = lambda n, m: nn.Conv1d(n, m, 5)",
    "{}/sizes.json": "6",
    "{}/plots.py": "raise SystemExit",
    "helpers.py": "finish = lambda x: x.log_softmax(1)[..., None]",
}


@pytest.fixture(params=["mylab", "models"])
def package(request, tmp_path, monkeypatch):
    for name, text in FILES.items():
        path = tmp_path / "lab" / name.format(request.param)
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(textwrap.dedent(text))
    monkeypatch.chdir(tmp_path / "lab")
    return request.param


def trained(reference, **settings):
    made = design(models=[reference], train={"epochs": 1, "batch_size": 8}, **settings)
    job = made.final_job(*made.candidates, "loso", made.plans["loso"].folds[0], {}, 0)
    trainer = Trainer(COHORT, job, torch.device("cpu"))
    list(trainer.run(None, every=99))
    return job, trainer.finish()


def test_a_local_package_trains_and_its_saved_model_needs_no_more(package, tmp_path, monkeypatch):
    job, predictor = trained(f"{package}.nets:Net")
    save_model(tmp_path / "model", COHORT, job, pack_tensors(predictor.state_dict()))
    assert not {"mylab", "helpers", "models.nets"} & sys.modules.keys()
    monkeypatch.chdir(tmp_path)
    shutil.rmtree("lab")
    expected = predictor.eval()(torch.tensor(COHORT.x[:5])).softmax(1).detach()
    assert np.allclose(sweep.load_model("model").predict_proba(COHORT.x[:5]), expected, atol=1e-6)


def test_keywords_named_like_training_settings_stay_apart(package):
    entry = {"settings": {"model_shift": 7, "shift": 0.1}}
    one = design(models={f"{package}.nets:Net": entry}).candidates["Net"]
    params = one.params({})
    info, *given = one.network.build(Layout.of(COHORT), params).given
    assert given == [64, True, 7]
    assert (params["shift"], params["gain"], params["normalize"]) == (0.1, 0.0, "channel")
    assert [c["ch_name"] for c in info] == list(COHORT.channels)
    assert info[0]["loc"][0] < 0 < info[1]["loc"][0]
    assert "rhythm" in one.presets and "lr" in one.space


def test_only_what_the_model_imports_travels_and_makes_it_another(package):
    def identity():
        return design(models=[f"{package}.nets:Net"]).candidates["Net"].network.identity

    names = {path.name for path in needed_files(f"{Path.cwd()}/{package}.nets:Net")}
    assert names == {"nets.py", "parts.py", "sizes.json", "helpers.py"}
    before = identity()
    Path(package, "plots.py").write_text("")
    assert identity() == before
    Path(package, "sizes.json").write_text("7")
    assert identity() != before


@pytest.mark.parametrize(
    ("reference", "message"),
    [
        ("nolib.models:Net", "pip install nolib"),
        ("torch.nn:Linaer", "Did you mean 'Linear'"),
        ("torch.nn:Linear", "needs a value for 'in_features'"),
        ("torch.nn:Flatten", r"returns shape \(2, "),
        ("os:system", "system in os is not a model. A model is a torch.nn.Module class, a sci"),
    ],
)
def test_what_cannot_work_is_named(reference, message):
    with pytest.raises(sweep.InputError, match=message):
        design(models=[reference])


def test_a_saved_model_names_the_library_that_it_needs(tmp_path, monkeypatch):
    (tmp_path / "site/theirs-1.2.dist-info").mkdir(parents=True)
    (tmp_path / "site/theirs-1.2.dist-info/METADATA").write_text("Name: theirs\nVersion: 1.2\n")
    code = "from torch import nn\nclass Net(nn.Sequential):\n def __init__(self, n_outputs):\n"
    code += "  super().__init__(nn.Flatten(), nn.LazyLinear(n_outputs))"
    (tmp_path / "site/theirs.py").write_text(code)
    with monkeypatch.context() as installed:
        installed.syspath_prepend(tmp_path / "site")
        job, predictor = trained("theirs:Net")
        save_model(tmp_path / "model", COHORT, job, pack_tensors(predictor.state_dict()))
        assert sweep.load_model(tmp_path / "model").predict(COHORT.x[:2]).shape == (2,)
    del sys.modules["theirs"]
    with pytest.raises(sweep.InputError, match=r"pip install theirs==1\.2"):
        sweep.load_model(tmp_path / "model")


def test_a_mask_of_infinities_survives_the_average_of_weights(tmp_path):
    code = """
        import torch
        class Net(torch.nn.Linear):
            def __init__(self, n_chans, n_times, n_outputs):
                super().__init__(n_chans * n_times, n_outputs)
                self.register_buffer("mask", torch.tensor([0, -torch.inf]))
            def forward(self, x):
                return super().forward(x.flatten(1)) * self.mask.exp().sum()
    """
    (tmp_path / "net.py").write_text(textwrap.dedent(code))
    made = design(models=[f"{tmp_path / 'net.py'}:Net"], train={"epochs": 1})
    job = made.final_job("Net", "loso", made.plans["loso"].folds[0], {}, 0)
    trainer = Trainer(COHORT, job, torch.device("cpu"))
    list(trainer.run(None, np.inf))
    assert trainer.finish().network.mask.tolist() == [0, -np.inf]
