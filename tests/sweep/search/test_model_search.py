"""One search's order of trials, and what it keeps through a restart. Nothing is trained."""

import numpy as np
import pytest

from data import store
from sweep.record.trials import preset_of
from sweep.record.writer import open_study
from sweep.search.model_search import ModelSearch
from sweep.search.trial_runner import TrialReport
from tests.sweep.design.cohorts import COHORT, design

SEARCH = "eegnet", "loso", 0


def opened(folder, **settings):
    made = design(store.save(COHORT), models=["eegnet"], out=folder, **settings)
    with open_study(made) as study:
        return ModelSearch(SEARCH, made, study)


@pytest.mark.parametrize(
    ("change", "kept"),
    [({"search": {"trials": 9}}, True), ({"seed": 1}, False), ({"train": {"lr": 0.1}}, False)],
)
def test_a_first_checkpoint_serves_only_the_search_that_made_it(tmp_path, change, kept):
    model_search = opened(tmp_path)
    checkpoint = model_search.checkpoint(model_search.ask())
    checkpoint.parent.mkdir(parents=True)
    checkpoint.touch()
    again = opened(tmp_path, **change)
    assert again.checkpoint(again.ask()).exists() == kept


def test_a_search_with_no_result_follows_a_new_metric(tmp_path):
    opened(tmp_path).ask()
    assert opened(tmp_path, search={"metric": "loss"}).study.direction.name == "MINIMIZE"


def test_draws_wait_for_the_presets_and_no_trial_keeps_a_cap_on_epochs(tmp_path):
    model_search, running = opened(tmp_path, search={"epochs": 25}), []
    while model_search.ready:
        running.append(model_search.ask())
    assert [preset_of(trial) for trial in running[:2]] == ["published", "locked"]
    assert len(running) == 6 and "epochs" not in running[0].user_attrs["settings"]
    for trial in running:
        assert not model_search.ready
        model_search.tell(
            trial, TrialReport("split", True, {"value": 0.5}, np.empty(0), None), pruned=False
        )
    assert model_search.ready and preset_of(model_search.ask()) == "drawn"


@pytest.mark.parametrize(("trials", "first"), [(0, "published"), (20, "locked")])
def test_against_the_clock_the_portfolio_goes_first_if_there_is_a_search(tmp_path, trials, first):
    model_search = opened(tmp_path, minutes=5, search={"trials": trials}, evaluate={"blend": True})
    assert preset_of(model_search.ask()) == first
