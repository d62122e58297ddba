import json
import socket
import urllib.error
import urllib.request

import psutil
import pytest

from data.errors import InputError
from sweep.tracking import open_ui, store, sync
from sweep.tracking.ui import serving
from tests.sweep.tracking.checks import runs


def test_a_server_has_its_own_ui():
    said = []
    open_ui("http://me:s3cret@127.0.0.1:1", 5000, said.append)
    assert said == ["The MLflow UI is at http://127.0.0.1:1"]


def test_a_port_in_use_is_bad_input(uri, port):
    with socket.create_server(("127.0.0.1", port)), pytest.raises(InputError, match="--port"):
        open_ui(uri, port)


def test_the_saved_views_find_runs_and_their_columns(folder, uri):
    sync(folder.search("net", trials=1, groups=1).study, uri)
    client = store.connect(uri)
    experiment = client.get_experiment(store.latest_experiment(client))
    views = [json.loads(value) for key, value in experiment.tags.items() if "ViewState" in key]
    assert {view["name"] for view in views} == {"Models", "Folds", "Trials"}
    for view in views:
        state = json.loads(view["state"])
        run = client.search_runs([experiment.experiment_id], state["searchFilter"])[0].data
        for column in state["selectedColumns"]:
            kind, name = column.split(".")
            assert name.strip("`") in getattr(run, kind)


@pytest.mark.slow
def test_artifacts_are_served_to_this_machine_alone(folder, uri, port):
    sync(folder.study, uri)
    run = runs(uri, folder.study, "fold")[0].info.run_id
    picture = f"http://127.0.0.1:{port}/get-artifact?path=confusion_matrix.png&run_uuid={run}"
    get = urllib.request.build_opener(urllib.request.ProxyHandler({})).open
    with serving(uri, port) as server:
        assert get(picture).read().startswith(b"\x89PNG")
        with pytest.raises(urllib.error.HTTPError, match="403"):
            get(urllib.request.Request(picture, headers={"Host": "elsewhere.invalid"}))
        family = [psutil.Process(server.pid), *psutil.Process(server.pid).children(recursive=True)]
        sockets = [found for process in family for found in process.net_connections()]
        assert {end.ip for s in sockets for end in (s.laddr, s.raddr) if end} == {"127.0.0.1"}
    assert not psutil.wait_procs(family, timeout=10)[1]
