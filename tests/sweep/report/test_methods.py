"""The Methods say what ran, and nothing else."""

import re
from pathlib import Path

import numpy as np
import pytest

from models.registry import NAMES
from sweep import report
from sweep.record.best import ORIGIN
from sweep.record.storage import write_document
from sweep.report import citations, methods_data
from sweep.report.methods_models import ARCHITECTURES
from tests.sweep.report.folders import Folder
from tests.sweep.report.views import Written, methods_of, summary


@pytest.fixture
def folder(tmp_path):
    return Folder(tmp_path, subjects=2)


def test_every_built_in_model_is_described():
    assert set(NAMES) <= set(ARCHITECTURES)


def test_every_citation_has_a_reference_and_every_reference_is_cited():
    source = "".join(p.read_text() for p in Path(report.__file__).parent.glob("methods*.py"))
    assert set(re.findall(r"\[@([a-z]+\d{4})\]", source)) == set(citations.library())
    assert all(r["author"] and r["title"] and r["year"] for r in citations.library().values())


def test_an_architecture_is_described_once_and_cited(folder):
    text = methods_of(folder.add("eegnet").add("wide", network="eegnet", settings={"filters": 16}))
    assert text.count("EEGNet (Lawhern et al. 2018)") == 1
    assert "wide is eegnet with filters=16." in text


def test_the_searchs_own_settings_and_its_ensembles_are_blind(folder):
    drawn = {"lr": float(folder.search("net", trials=1, groups=1).study.trials()["param_lr"][0])}
    folder.add("net", variant="tuned", settings=drawn)
    text = methods_of(folder.add("net+ensemble", variant="tuned", seeds=[-1]))
    assert "a search that saw none of its test windows" in text
    assert "edited" not in text


def test_a_rounded_value_is_not_called_blind(folder):
    drawn = float(folder.search("net", trials=1, groups=1).study.trials()["param_lr"][0])
    text = methods_of(folder.add("net", variant="tuned", settings={"lr": round(drawn, 6)}))
    assert "The hyperparameters of net were edited" in text
    assert "saw none of its test windows" not in text


def test_an_edited_entry_is_labelled_and_shows_only_its_own_settings(folder):
    folder.search("net", trials=4, groups=1)
    folder.add("net", variant="tuned", settings={"lr": 0.25}, edited=True, caveats="edited")
    written = Written(folder)
    assert written.table("loso-strict-ranking")["Model"][0] == "net (edited)"
    assert re.search(r"net +tuned.*edited", summary(folder))
    (row,) = written.table("search-settings").to_dict("records")
    assert row["Source"] == "edited" and "lr=0.25" in row["Settings"]
    assert "cannot be vouched for that they were chosen blind" in written.text
    assert f"{folder.study.trials()['value'].max():.3f}" not in written.text


def test_a_trial_that_the_user_selected_is_said_to_be(folder):
    folder.search("net", trials=4, groups=1).add("net", variant="tuned", edited=False, trial=3)
    assert "the user selected" not in methods_of(folder)
    origin = {"net/loso/0": dict.fromkeys(ORIGIN, "") | {"selected": True, "trial": 3}}
    write_document(folder.path / "best.yaml", {"models": {"net": {}}, "origin": origin})
    assert "For net, the user selected another trial" in methods_of(folder)


def test_the_recipe_is_given(folder):
    recipe = {"bandpass": [1, None], "resample": 128, "windows": {"length": 2, "step": 1}}
    text = " ".join(methods_data.describe(folder.info["data"] | {"recipe": recipe}))
    assert re.search(r"filtered \(high-pass 1 Hz; .*\) and resampled to 128 Hz", text)
    assert "A window began every 1 s." in text


def test_validation_is_mentioned_only_where_it_chose_something(folder):
    folder.add("cycled", settings={"schedule": "one-cycle"})
    folder.iterative, folder.facts["refitted"] = False, True
    text = methods_of(folder.add("riemann", settings={"flip": True, "balance": "oversample"}))
    assert not re.search(r"(?<!cross-)validat", text)
    assert "30 training and 30 test windows" in text
    assert re.search(
        r"riemann was fitted in one step, using [^.,]* and equally weighted classes\.", text
    )
    folder.facts["n_fitted"] = 12
    assert "fbcsp was fitted on 12 evenly spaced" in methods_of(folder.add("fbcsp"))
    folder.iterative = True
    assert "early stopping of net, on average 20 of the training" in methods_of(folder.add("net"))


@pytest.mark.parametrize("iterative", [False, True])
def test_a_learning_curve_mentions_validation_only_if_a_model_stopped_early(folder, iterative):
    folder.iterative = iterative
    text = methods_of(folder.add("net").add("net+n1", network="net", train_subjects=1))
    assert "For the learning curves" in text
    assert ("validation subjects" in text) == iterative


def test_adapting_features_is_not_claimed_where_it_has_no_effect(folder):
    folder.iterative, adapting = False, {"adapt_features": True}
    assert "features z-scored" in methods_of(folder.add("net", settings=adapting))
    folder.facts["no_effect"] = "adapt_features"
    assert "features z-scored" not in methods_of(folder.add("net", settings=adapting))


def test_shared_training_is_described_once(folder):
    folder.add("a", 2.0).add("b", 1.0, settings={"lr": 0.5})
    text = methods_of(folder.add("c", -1.0, settings={"normalize": "window"}))
    assert "b was trained in the same way, with learning rate 0.5 and batch size 64." in text
    assert text.count("trained by Adam") == 2


def test_a_models_own_training_is_not_called_adam(folder):
    folder.facts["hooks"] = "training_step configure_optimizers"
    settings = {"crop_stop": 1.5, "channels": "C3,C4", "schedule": "one-cycle"}
    text = methods_of(folder.add("dann", settings=settings))
    assert "for 5 epochs." in text
    assert "Adam" not in text and "cross-entropy" not in text
    assert "its own loss, only the channels C3, C4" in text and "cut off at 1.5 s" in text


def test_mirroring_is_not_claimed_where_no_channels_pair_up(folder):
    assert "mirror images" in methods_of(folder.add("net", settings={"mirror": True}))
    folder.info["data"]["channels"] = ["Fz", "Cz", "Pz"]
    folder.save()
    assert "mirror images" not in methods_of(folder)


def test_pooled_intervals_and_tests_are_said_to_be_widened(tmp_path):
    folder = Folder(tmp_path, subjects=4, outputs=("a", "b"), windows=10)
    folder.y = np.repeat([0, 1, 0, 1], 10)
    text = methods_of(folder.add("one").add("two"))
    assert re.search(r"percentile intervals [^.]* widened by a factor of 1\.5", text)
    assert "pseudo-values, whose spread was widened by the same factor of 1.5" in text
    assert "Student's t intervals" not in text
