"""Which MLflow store a `tracking_uri` means."""

import os
import re
from pathlib import Path
from urllib.parse import quote, unquote

_SQLITE = "sqlite:///"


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
