import shutil

import pandas as pd
import pytest

from sweep import report
from tests.sweep.report.folders import Folder

pytestmark = pytest.mark.slow

QUIET = [
    *("--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync"),
    *("--disable-background-networking", "--disable-component-update"),
]


@pytest.fixture
def page():
    playwright = pytest.importorskip("playwright.sync_api")
    if not (chromium := shutil.which("chromium") or shutil.which("chromium-browser")):
        pytest.skip("Chromium is not on PATH")
    with playwright.sync_playwright() as driver:
        browser = driver.chromium.launch(executable_path=chromium, args=QUIET)
        yield browser.new_page(viewport={"width": 1200, "height": 900}, offline=True)
        browser.close()


def test_the_page_works_alone_and_offline(page, tmp_path):
    name = "<img src=x onerror=alert(1)>"
    folder = Folder(tmp_path / "study", name=name, outputs=("a&b", "</text>", "$x$"))
    models = ["inceptsadnet", "eegnet", "shallowconvnet", "eeginception", "interpretablecnn"]
    for place, model in enumerate(models):
        folder.add(model, 2 - place / 3, variant="tuned")
    folder.add("eegnet", 1.0).search("inceptsadnet").search("eegnet")
    alone = tmp_path / "alone.html"
    shutil.copyfile(report.write([folder.study]), alone)

    requests, complaints = [], []
    page.on("request", lambda request: requests.append(request.url))
    page.on("console", lambda message: complaints.append(message.text))
    page.on("dialog", lambda dialog: complaints.append(dialog.message))
    page.goto(alone.as_uri())
    assert [url for url in requests if not url.startswith("data:")] == [alone.as_uri()]
    assert complaints == []
    assert page.inner_text("h1") == f"{name} simulated"

    widths = page.eval_on_selector_all("img", "images => images.map(i => i.naturalWidth)")
    assert len(widths) == 8
    assert min(widths) > 500
    cut_off = "boxes => boxes.filter(b => b.scrollWidth > b.clientWidth).map(b => b.innerText)"
    assert page.eval_on_selector_all(".scroll", cut_off) == []
    for link in page.locator("nav a").all():
        assert page.locator(link.get_attribute("href")).count() == 1

    folded = page.locator("details img")
    assert not folded.is_visible()
    page.click("summary")
    assert folded.is_visible()

    with page.expect_download() as download:
        page.click("#table-loso-strict-ranking >> text=CSV")
    shown = page.locator("#table-loso-strict-ranking tbody td:nth-child(2)").all_inner_texts()
    assert pd.read_csv(download.value.path())["Model"].tolist() == shown

    page.set_viewport_size({"width": 400, "height": 800})
    assert page.evaluate("document.documentElement.scrollWidth") <= 400
