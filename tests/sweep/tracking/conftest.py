import shutil
import socket

import pytest

from sweep.settings.tracking import sqlite_uri
from sweep.tracking import store
from tests.sweep.report.folders import Folder


@pytest.fixture(scope="session")
def empty_store(tmp_path_factory):
    path = tmp_path_factory.mktemp("store") / "mlflow.db"
    store.connect(sqlite_uri(path))
    return path


@pytest.fixture
def uri(empty_store, tmp_path, monkeypatch):
    """A store of the test's own. Copying one is quicker than creating it."""
    monkeypatch.chdir(tmp_path)
    (tmp_path / "my store").mkdir()
    return sqlite_uri(shutil.copyfile(empty_store, tmp_path / "my store" / "mlflow.db"))


@pytest.fixture
def folder(tmp_path):
    return Folder(tmp_path / "study", subjects=3).add("net")


@pytest.fixture
def port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]
