"""Which MLflow store is meant, how to name it in a message, and the environment MLflow gets."""

import os
import re
from pathlib import Path
from urllib.parse import quote, unquote

from data.errors import InputError

_SQLITE = "sqlite:///"

# EEG is health data: MLflow sends no telemetry and fetches no catalogue.
_FIXED = {"MLFLOW_DISABLE_TELEMETRY": "true", "MLFLOW_MODEL_CATALOG_URI": ""}
_DEFAULTS = {
    # It logs a traceback for errors that it also raises, and that we report in a line.
    "MLFLOW_LOGGING_LEVEL": "CRITICAL",
    "MLFLOW_DISABLE_AGENT_HINT": "true",
    "MLFLOW_SUPPRESS_PRINTING_URL_TO_STDOUT": "true",
    "MLFLOW_ENABLE_ARTIFACTS_PROGRESS_BAR": "false",
    # MLflow's own retries wait minutes for a dead server. The next pass is the retry.
    "MLFLOW_HTTP_REQUEST_MAX_RETRIES": "0",
    "MLFLOW_HTTP_REQUEST_TIMEOUT": "15",
}


class TrackingError(InputError):
    """The MLflow store could not be written. The study folder is unharmed."""


def quieten() -> None:
    """Set MLflow's environment. Call it before importing MLflow."""
    os.environ.update(_FIXED)
    for name, value in _DEFAULTS.items():
        os.environ.setdefault(name, value)


def resolve(uri: str | None) -> str:
    """The tracking URI, with any SQLite path made absolute. A plain path is a SQLite store."""
    uri = uri or os.environ.get("MLFLOW_TRACKING_URI") or "runs/mlflow.db"
    if uri.startswith("file:"):
        uri = unquote(uri.removeprefix("file:").removeprefix("//"))
    path = sqlite_path(uri)
    if path is None and ("://" in uri or uri == "databricks"):
        return uri
    if path is None:
        path = Path(uri).expanduser()
        if path.is_dir() or not path.suffix:
            path /= "mlflow.db"
    return sqlite_uri(path.resolve())


def sqlite_uri(path: Path) -> str:
    """SQLAlchemy decodes the path, so the two characters that it would misread are encoded."""
    return _SQLITE + re.sub(r"[%?]", lambda match: quote(match[0]), str(path))


def sqlite_path(uri: str) -> Path | None:
    """The file of a SQLite store, or None for any other kind."""
    return Path(unquote(uri.removeprefix(_SQLITE))) if uri.startswith(_SQLITE) else None


def shown(uri: str) -> str:
    """The store's name for a message: a path, or a URI less its credentials and query."""
    path = sqlite_path(uri)
    return str(path) if path else re.sub(r"://.*@", "://", uri).partition("?")[0]


def explain(error: BaseException, uri: str) -> str:
    """The root cause of an error in one line, without the URI's credentials."""
    while cause := error.__cause__ or error.__context__:
        error = cause
    text = str(error).replace(uri, shown(uri))
    text = re.sub(r"://\S*@", "://", text)
    for secret in re.findall(r"://[^:]*:(.+)@", uri) + re.findall(r"\?(.+)", uri):
        text = text.replace(secret, "***").replace(unquote(secret), "***")
    return " ".join(text.split())[:200] or type(error).__name__
