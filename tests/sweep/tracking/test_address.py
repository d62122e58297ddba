import pytest

from sweep.settings.tracking import resolve, sqlite_path
from sweep.tracking.address import explain, shown


@pytest.mark.parametrize(
    ("given", "file"),
    [
        (None, "runs/mlflow.db"),
        ("sqlite:///a b.db", "a b.db"),
        ("what?%20.db", "what?%20.db"),
        ("stores", "stores/mlflow.db"),
        ("file:./stores", "stores/mlflow.db"),
    ],
)
def test_a_local_store_is_an_absolute_sqlite_file(given, file, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("MLFLOW_TRACKING_URI", raising=False)
    assert sqlite_path(resolve(given)) == tmp_path / file
    assert resolve(resolve(given)) == resolve(given)


def test_the_option_comes_before_the_environment(monkeypatch):
    monkeypatch.setenv("MLFLOW_TRACKING_URI", "http://127.0.0.1:1")
    assert resolve(None) == "http://127.0.0.1:1"
    assert resolve("http://127.0.0.1:2") == "http://127.0.0.1:2"


@pytest.mark.parametrize(
    "uri",
    [
        "http://me:s3cret@localhost:1/a",
        "postgresql://me:p@s3cret/x@localhost/db",
        "postgresql://localhost/db?password=s3cret",
    ],
)
def test_credentials_are_never_shown(uri):
    assert "localhost" in shown(uri)
    assert "s3cret" not in shown(uri) + explain(OSError(f"no route to {uri}/api"), uri)
