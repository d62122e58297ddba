"""Against a stand-in on this machine that answers as a workspace's REST interface does."""

import json
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest

from sweep.tracking import store


class Workspace(BaseHTTPRequestHandler):
    def do_GET(self):
        if self.path.endswith("/Me") and self.server.user:
            self.answer(200, userName=self.server.user)
        else:
            self.answer(403, error_code="PERMISSION_DENIED")

    def do_POST(self):
        asked = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
        if self.path.endswith("/experiments/create"):
            self.server.created.append(asked["name"])
            self.answer(200, experiment_id="7")
        else:
            self.answer(200)

    def answer(self, status, **body):
        self.send_response(status)
        self.end_headers()
        self.wfile.write(json.dumps(body).encode())

    def log_message(self, *_):
        pass


@pytest.fixture
def workspace(monkeypatch):
    with HTTPServer(("127.0.0.1", 0), Workspace) as server:
        server.user, server.created = "ada@lab.example", []
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        monkeypatch.setenv("DATABRICKS_HOST", f"http://127.0.0.1:{server.server_port}")
        monkeypatch.setenv("DATABRICKS_TOKEN", "none")
        monkeypatch.setenv("MLFLOW_ENABLE_DB_SDK", "false")
        monkeypatch.delenv("EEG_SWEEP_DATABRICKS_FOLDER", raising=False)
        yield server
        server.shutdown()


def test_the_experiment_has_an_absolute_name(workspace, folder, monkeypatch):
    client, name = store.connect("databricks"), folder.study.name
    assert store.experiment(client, folder.study) == "7"

    workspace.user = None
    with pytest.raises(LookupError, match="Set EEG_SWEEP_DATABRICKS_FOLDER"):
        store.experiment(client, folder.study)
    monkeypatch.setenv("EEG_SWEEP_DATABRICKS_FOLDER", "/Shared/eeg/")
    store.experiment(client, folder.study)
    assert workspace.created == [f"/Users/ada@lab.example/{name}", f"/Shared/eeg/{name}"]
