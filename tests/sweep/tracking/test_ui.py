import json
import re
import shutil
import socket
import urllib.error
import urllib.request

import psutil
import pytest

from data.errors import InputError
from sweep.tracking import open_ui, store, sync
from sweep.tracking.ui import _first_page, serving
from tests.sweep.report.test_browser import QUIET
from tests.sweep.tracking.checks import runs


def test_a_server_has_its_own_ui():
    said = []
    open_ui("http://me:s3cret@127.0.0.1:1", 5000, said.append)
    assert said == ["The MLflow UI is at http://127.0.0.1:1"]


def test_a_port_in_use_is_bad_input(uri, port):
    with socket.create_server(("127.0.0.1", port)), pytest.raises(InputError, match="--port"):
        open_ui(uri, port)


def test_the_saved_views_find_runs_and_their_columns(folder, uri):
    sync(folder.search("net", trials=4, groups=1).study, uri)
    client = store.connect(uri)
    experiment = client.get_experiment(store.latest_experiment(client))
    views = [json.loads(value) for key, value in experiment.tags.items() if "ViewState" in key]
    assert {view["name"] for view in views} == {"Models", "Folds", "Trials"}
    for view in views:
        state = json.loads(view["state"])
        order = [f"{state['orderByKey']} DESC"]
        run = client.search_runs([experiment.experiment_id], state["searchFilter"], order_by=order)[
            0
        ].data
        for column in state["selectedColumns"]:
            kind, name = column.split(".")
            assert name.strip("`") in getattr(run, kind)


def test_the_link_opens_on_the_last_stage(folder, uri):
    sync(folder.search("net", trials=1, groups=1).study, uri)
    assert _first_page(uri, folder.study).endswith("=models")
    sync(folder.search("other", trials=1, groups=1).study, uri)
    assert _first_page(uri, None).endswith("=trials")


def compare_trials_in_a_browser(address):
    playwright = pytest.importorskip("playwright.sync_api")
    if not (chromium := shutil.which("chromium") or shutil.which("chromium-browser")):
        pytest.skip("Chromium is not on PATH")
    with playwright.sync_playwright() as driver:
        browser = driver.chromium.launch(executable_path=chromium, args=QUIET)
        page = browser.new_page(viewport={"width": 2000, "height": 1000})
        page.set_default_timeout(120_000)
        page.route(re.compile(r"^https?://(?!127\.0\.0\.1:)"), lambda route: route.abort())
        page.goto(address)
        page.get_by_text("Group: net loso group 1").wait_for()
        headings = page.locator(".ag-header-cell").all_inner_texts()
        assert {"objective", "state", "preset", "lr", "dropout"} <= set(map(str.strip, headings))
        trials = page.locator(".ag-pinned-left-cols-container [role=row]", has_text="of search 0")
        assert trials.count() == 4  # One failed, and one was pruned.
        for trial in trials.all():
            trial.locator("input[type=checkbox]").first.click()
        page.get_by_role("button", name="Compare", exact=True).click()
        axes = page.locator(".parcoords .axis-title")
        axes.first.wait_for()
        assert axes.all_text_contents() == ["dropout", "head", "lr", "objective"]


@pytest.mark.slow
def test_the_ui_is_served_to_this_machine_alone_and_compares_trials(folder, uri, port):
    sync(folder.study, uri)
    sync(folder.search("net", trials=4).study, uri)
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
        compare_trials_in_a_browser(f"http://127.0.0.1:{port}{_first_page(uri, folder.study)}")
    assert not psutil.wait_procs(family, timeout=10)[1]
