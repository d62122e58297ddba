from contextlib import closing

import pytest

from tests.faults.bench import FOLD_STEPS, FOLDS, SEARCH_STEPS, Bench


@pytest.fixture(scope="package")
def store(tmp_path_factory):
    """One MLflow store for all of the studies, as a user has."""
    return f"sqlite:///{tmp_path_factory.mktemp('mlflow')}/mlflow.db"


@pytest.fixture
def bench(tmp_path, store):
    with closing(Bench(tmp_path, store)) as bench:
        yield bench


@pytest.fixture(scope="package")
def reference(tmp_path_factory, store):
    """The study when nothing goes wrong, with its tuned and its default settings."""
    with closing(Bench(tmp_path_factory.mktemp("reference"), store)) as bench:
        bench.start("--set", "evaluate.defaults=true").finish()
        assert bench.gate.steps >= SEARCH_STEPS + FOLDS * FOLD_STEPS
        return bench.out
