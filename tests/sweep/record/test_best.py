"""best.yaml through edits, copies and further searches. Trials are entered into Optuna directly."""

import optuna
import pytest

from data import store
from data.errors import InputError
from data.simulate import Simulation, simulate
from sweep.commands.deploy.choice import choose
from sweep.design.study import Design
from sweep.evaluation.plan import plan_folds
from sweep.record.best import Best, adopt, update_best
from sweep.record.trials import study_name
from sweep.record.writer import open_study
from sweep.search.winners import winners
from sweep.settings.resolve import resolve


def design(folder, **settings):
    cohort = store.save(simulate(Simulation(subjects=8, windows=9, n_chans=2)))
    return Design.create(resolve(None, {"out": folder, "models": "eegnet", **settings}), cohort)


def search(design, lr, value=0.7):
    """Add a trial to each search, of which group 1's is the better, and return best.yaml."""
    with open_study(design) as study:
        for model_search in design.searches():
            trial = optuna.trial.create_trial(
                params={"lr": lr * (1 + model_search[2])},
                distributions={"lr": optuna.distributions.FloatDistribution(0, 1)},
                value=value + model_search[2] / 100,
            )
            options = {"storage": study.storage, "direction": "maximize", "load_if_exists": True}
            optuna.create_study(study_name=study_name(model_search), **options).add_trial(trial)
        update_best(design, study, winners(design, study))
    return Best.read(study.path / "best.yaml")


def optimistic(design, best):
    return [fold.row["optimistic"] for fold in plan_folds(design, best, [])]


def test_an_edit_stays_until_there_is_a_new_winner_and_is_then_kept_aside(tmp_path):
    path = search(design(tmp_path), 0.01).path
    path.write_text(path.read_text().replace("0.02\n", "0.5\n"))
    assert search(design(tmp_path), 0.03, value=0.1).values(("eegnet", "loso", 1)) == {"lr": 0.5}
    assert search(design(tmp_path), 0.04, value=0.9).values(("eegnet", "loso", 1)) == {"lr": 0.08}
    assert "0.5\n" in (tmp_path / "best.previous.yaml").read_text()


@pytest.mark.parametrize("models", ["{}", "{eegnet: {lr: 0.3}}", "{eegnet: {loso: {lr: 0.3}}}"])
def test_a_search_fills_in_a_short_or_emptied_file(tmp_path, models):
    (tmp_path / "best.yaml").write_text(f"models: {models}")
    best = search(design(tmp_path), 0.01)
    assert best.models == {"eegnet": {"loso": {0: {"lr": 0.01}, 1: {"lr": 0.02}}}}


def test_borrowed_settings_stay_marked_when_another_model_is_searched(tmp_path):
    borrowed, other = search(design(tmp_path / "a"), 0.01), design(tmp_path / "b", seed=1)
    assert not any(optimistic(design(tmp_path / "a"), borrowed))
    marks = optimistic(other, borrowed)
    assert any(marks)
    with open_study(other) as study:
        adopt(borrowed.path, study)
    assert optimistic(other, search(design(study.path, models="shallowconvnet"), 0.1)) == marks
    assert not any(optimistic(other, search(other, 0.2)))


def test_one_groups_winner_is_optimistic_for_the_subjects_that_it_saw(tmp_path):
    own = design(tmp_path)
    best = search(own, 0.01)
    best.models["eegnet"] = {"lr": 0.01}
    assert optimistic(own, best) == [fold.group == 1 for fold in own.plans["loso"].folds]


def test_a_search_over_everybody_is_optimistic(tmp_path):
    shortcut = design(tmp_path, search={"groups": 1})
    assert all(optimistic(shortcut, search(shortcut, 0.01)))


def test_fit_takes_the_strict_model_and_group_that_validated_best(tmp_path):
    aligned = {"eegnet": {}, "aligned": {"network": "eegnet", "settings": {"align": True}}}
    search(design(tmp_path, models=aligned), 0.01, value=0.6)
    search(design(tmp_path, models="aligned"), 0.02, value=0.9)
    best = search(design(tmp_path, models="shallowconvnet"), 0.03, value=0.8)
    whole = design(tmp_path, models={})
    with open_study(whole) as study:
        assert choose(whole, study, best, "loso") == ("shallowconvnet", {"lr": 0.06})


def test_a_misspelt_protocol_is_refused(tmp_path):
    (tmp_path / "best.yaml").write_text("models: {eegnet: {LOSO: {0: {lr: 0.1}}}}")
    with pytest.raises(InputError, match="Did you mean 'loso'"):
        Best.read(tmp_path / "best.yaml")
