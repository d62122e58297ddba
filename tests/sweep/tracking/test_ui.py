import socket
import urllib.error
import urllib.request

import psutil
import pytest

from data.errors import InputError
from sweep.tracking import open_ui, sync
from sweep.tracking.ui import serving
from tests.sweep.tracking.checks import runs


def test_a_server_has_its_own_ui():
    said = []
    open_ui("http://me:s3cret@127.0.0.1:1", 5000, said.append)
    assert said == ["The MLflow UI is at http://127.0.0.1:1"]


def test_a_port_in_use_is_bad_input(uri, port):
    with socket.create_server(("127.0.0.1", port)), pytest.raises(InputError, match="--port"):
        open_ui(uri, port)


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
