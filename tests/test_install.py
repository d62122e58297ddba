"""Installed from a wheel or a git URL, outside the checkout, beside a user's own `models.py`."""

import os
import shutil
import site
import subprocess
import sys
import zipfile
from pathlib import Path

import pandas as pd
import pytest

pytestmark = pytest.mark.slow

ROOT = Path(__file__).parents[1]
PACKAGES = ("sweep", "models", "data")
OFFLINE = ("--quiet", "--no-deps", "--no-build-isolation", "--no-index")


def call(*words, **options):
    done = subprocess.run(list(map(str, words)), capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done


@pytest.fixture(scope="module")
def checkout(tmp_path_factory):
    folder = tmp_path_factory.mktemp("checkout")
    for package in PACKAGES:
        ignore = shutil.ignore_patterns("__pycache__", "raw", "class.txt")
        shutil.copytree(ROOT / package, folder / package, ignore=ignore)
    for name in ("pyproject.toml", "README.md", "LICENSE", ".gitignore"):
        shutil.copy(ROOT / name, folder)
    call("git", "init", "-q", cwd=folder)
    call("git", "add", ".", cwd=folder)
    call("git", "-c", "user.name=test", "-c", "user.email=", "commit", "-qm", "All", cwd=folder)
    return folder


@pytest.fixture(scope="module")
def wheel(checkout, tmp_path_factory):
    (checkout / "data/raw").mkdir()
    (checkout / "data/raw/private.edf").write_text("a recording")
    folder = tmp_path_factory.mktemp("dist")
    call(sys.executable, "-m", "pip", "wheel", *OFFLINE, "-w", folder, checkout)
    return next(folder.glob("*.whl"))


def install(source, folder):
    """A new environment with the project. It borrows our libraries, but not our checkout."""
    call(sys.executable, "-m", "venv", "--without-pip", folder)
    packages = next(folder.glob("lib/*/site-packages"))
    (packages / "libraries.pth").write_text("\n".join(site.getsitepackages()))
    call(folder / "bin/python", "-m", "pip", "install", *OFFLINE, "--ignore-installed", source)
    return folder / "bin/eeg-sweep"


def own_folder(folder):
    (folder / "data").mkdir(parents=True)
    for name in ("models.py", "data/__init__.py"):
        (folder / name).write_text("raise SystemExit('the user\\'s own file was imported')")
    env = {k: v for k, v in os.environ.items() if not k.startswith(("PYTHONPATH", "MLFLOW_"))}
    return {"cwd": folder, "env": env}


def test_the_wheel_holds_the_packages_whole_and_no_recordings(wheel, checkout):
    names = set(zipfile.ZipFile(wheel).namelist())
    tracked = call("git", "ls-files", *PACKAGES, cwd=checkout).stdout.split()
    assert {name for name in names if ".dist-info" not in name} == set(tracked)
    assert {"data/recipes/eegmat.yaml", "sweep/settings/studies/sleep.yaml"} <= names


def test_the_whole_demo_from_the_wheel(wheel, tmp_path):
    done = call(install(wheel, tmp_path / "venv"), **own_folder(tmp_path / "mine"))
    assert "simulated" in done.stdout.splitlines()[0]
    assert (done.stderr, "\x1b" in done.stdout) == ("", False)
    folds = pd.read_parquet(tmp_path / "mine/runs/simulated/folds.parquet").groupby("model")
    assert folds.size().tolist() == [16] * 5
    assert folds["auc"].mean()["inceptsadnet"] > 0.7


def test_a_small_demo_from_a_git_url(checkout, tmp_path):
    program = install(f"git+{checkout.as_uri()}", tmp_path / "venv")
    small = "--models=eegnet", "--trials=1", "--epochs=1", "--set=simulate.subjects=4"
    call(program, *small, **own_folder(tmp_path / "mine"))
    assert len(pd.read_parquet(tmp_path / "mine/runs/simulated/folds.parquet")) == 4
