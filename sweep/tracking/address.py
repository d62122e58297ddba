"""Names an MLflow store in messages without its credentials, and sets MLflow's environment."""

import os
import re
from urllib.parse import unquote

from data.errors import InputError
from sweep.settings.tracking import sqlite_path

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


def shown(uri: str) -> str:
    """The store's name for a message: a path, or a URI without its credentials and query."""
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
