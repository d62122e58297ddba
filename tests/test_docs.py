"""The commands, options, settings, targets and links that the docs show all exist."""

import itertools
import re
import shlex
from pathlib import Path

import pytest
import typer.main
from pydantic import BaseModel

from data.protocols import PROTOCOLS
from data.text import parse_yaml
from data.validation import merge
from models.registry import NAMES
from sweep.cli.app import app
from sweep.settings import Settings
from sweep.settings.docs_table import with_current_table
from sweep.settings.resolve import resolve
from sweep.settings.sources import built_in_studies, parse_assignments
from sweep.settings.training import Training

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").glob("*.md"))]
COMMANDS = typer.main.get_command(app).commands
OPTIONS = {name: {o for p in c.params for o in p.opts} | {"--help"} for name, c in COMMANDS.items()}
SECTIONS = {
    name: field.annotation
    for name, field in Settings.model_fields.items()
    if isinstance(field.annotation, type) and issubclass(field.annotation, BaseModel)
} | {"train": Training}

each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


def snippets(page):
    text = page.read_text().replace("\\\n", " ")
    blocks = re.findall(r"```sh\n(.*?)```", text, re.DOTALL)
    prose = re.sub(r"```.*?```", "", text, flags=re.DOTALL)
    return "".join(blocks).splitlines() + re.findall(r"`([^`]+)`", prose)


@each_page
def test_commands(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for snippet in snippets(page):
        if not (found := re.search(r"(?:^eeg-sweep|python sweep/run\.py)\s(.*)", snippet, re.S)):
            continue
        words = shlex.split(found[1], comments=True)
        if not words or words[0] == "ARGS":
            continue
        command = "run" if words[0].startswith("-") else words[0]
        assert {w.split("=")[0] for w in words if w.startswith("--")} <= OPTIONS[command], snippet
        for option, value in itertools.pairwise(words):
            if option == "--set" and "." in value and not value.startswith("a.b"):
                resolve(None, merge({"evaluate": {"seeds": 2}}, parse_assignments([value])))
            elif option in ("--study", "--models", "--protocol") and re.fullmatch(
                "[a-z,-]+", value
            ):
                known = {*built_in_studies(), *NAMES, *PROTOCOLS, "auto"}
                assert set(value.split(",")) <= known, snippet


@each_page
def test_settings_and_make_targets(page):
    makefile = (ROOT / "Makefile").read_text()
    for snippet in snippets(page):
        if found := re.match(rf"(?:--set )?({'|'.join(SECTIONS)})\.(?!py|yaml)(\w+)", snippet):
            assert found[2] in SECTIONS[found[1]].model_fields, snippet
        if found := re.match(r"make ([\w-]+)", snippet):
            assert f"\n{found[1]}:" in makefile


@each_page
def test_study_files(page, tmp_path):
    for block in re.findall(r"```yaml\n(.*?)```", page.read_text(), re.DOTALL):
        if "models" in parse_yaml(block):
            (tmp_path / "study.yaml").write_text(block)
            assert resolve(tmp_path / "study.yaml").models


@each_page
def test_links(page):
    for target in re.findall(r"\]\((?!http|#)([^)#]+)", page.read_text()):
        assert (page.parent / target).exists(), target


def test_the_table_of_training_settings_is_current():
    page = (ROOT / "docs/settings.md").read_text()
    assert "| `batch_size` | 64 |" in page
    assert with_current_table(page) == page, "Run `make docs`."


def test_every_setting_and_page_is_documented():
    text = "".join(page.read_text() for page in PAGES)
    for section, model in SECTIONS.items():
        for name in model.model_fields:
            assert re.search(rf"`({section}\.)?{name}\b", text), f"{section}.{name}"
    for page in PAGES[1:]:
        assert str(page.relative_to(ROOT)) in PAGES[0].read_text()
