"""Finds the runs that the mirror has put into a store. Runs that a user adds are left alone."""

from collections.abc import Iterator
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING
from urllib.parse import unquote

from sweep.record import database
from sweep.settings.tracking import sqlite_path

if TYPE_CHECKING:
    from mlflow import MlflowClient, entities

# The tags that say which run this is, and what has been written to it.
IDENTITY, CONTENT = "sweep.identity", "sweep.content"
_OURS = f"tags.`{IDENTITY}` != ''"
_QUERY = """
SELECT run_uuid, start_time, status, artifact_uri, identity.value, coalesce(content.value, '')
FROM runs JOIN tags identity USING (run_uuid)
LEFT JOIN (SELECT run_uuid, value FROM tags WHERE key = ?) content USING (run_uuid)
WHERE identity.key = ? AND experiment_id = ? AND lifecycle_stage = 'active'
ORDER BY start_time
"""


@dataclass
class StoredRun:
    """What is known of a run in the store."""

    run_id: str
    start_time: int
    status: str
    artifact_uri: str
    identity: str
    content: str
    lost_files: bool = False

    @classmethod
    def of(cls, run: "entities.Run") -> "StoredRun":
        info, tags = run.info, run.data.tags
        details = info.run_id, info.start_time, info.status, info.artifact_uri
        return cls(*details, tags[IDENTITY], tags.get(CONTENT, ""))

    @property
    def folder(self) -> Path:
        """Where a run of a SQLite store keeps its artifacts."""
        return Path(unquote(self.artifact_uri.removeprefix("file://")))


def active(client: "MlflowClient", experiment: str) -> Iterator[StoredRun]:
    """The runs that are not deleted, oldest first."""
    if path := sqlite_path(client.tracking_uri):
        # MLflow's own search loads every parameter and metric, which takes 5 ms per run.
        with closing(database.connect(path)) as connection:
            rows = connection.execute(_QUERY, (CONTENT, IDENTITY, int(experiment))).fetchall()
        return (StoredRun(*row) for row in rows)
    found: list[StoredRun] = []
    token = None
    while True:
        page = client.search_runs([experiment], _OURS, page_token=token)
        found += map(StoredRun.of, page)
        if not (token := page.token):
            return reversed(found)


def newest_id(client: "MlflowClient", experiment: str) -> str | None:
    found = client.search_runs([experiment], _OURS, max_results=1)
    return found[0].info.run_id if found else None
