"""The Python interface in a real Jupyter kernel, in a folder with a models.py and a data.py."""

import os
from pathlib import Path

import pytest
from jupyter_client.manager import start_new_kernel

from tests.commands import PATIENCE

pytestmark = pytest.mark.slow

STUDY = """sweep.run_study(
    simulate={"subjects": 4, "windows": 12, "n_chans": 4}, search={"trials": 0}, %s
)"""


@pytest.fixture
def kernel(tmp_path):
    """Runs a cell. Returns its outputs by kind, and interrupts it once it has printed `until`."""
    (tmp_path / "models.py").write_text("OWNER = 'mine'")
    (tmp_path / "data.py").write_text("OWNER = 'mine'")
    net = "from torch import nn\nimport data\nclass Net(nn.Sequential):\n"
    net += " def __init__(self, n_outputs):\n  assert data.OWNER\n"
    (tmp_path / "net.py").write_text(f"{net}  super().__init__(nn.Flatten(), nn.LazyLinear(3))")
    paths = os.pathsep.join(map(str, (tmp_path, Path(__file__).parents[3])))
    manager, client = start_new_kernel(cwd=tmp_path, env=os.environ | {"PYTHONPATH": paths})

    def run(code, until=None):
        seen = {"text": ""}

        def note(message):
            nonlocal until
            content = message["content"]
            seen["text"] += content.get("text", "") + content.get("data", {}).get("text/plain", "")
            seen.update(content.get("data", {}), error=content.get("ename", seen.get("error")))
            seen["text"] += "\n".join(content.get("traceback", ()))
            if until and until in seen["text"]:
                until = manager.interrupt_kernel()

        client.execute_interactive(code, output_hook=note, timeout=PATIENCE)
        return seen

    yield run
    client.stop_channels()
    manager.shutdown_kernel(now=True)


def test_a_study_shows_progress_stops_cleanly_and_runs_again(kernel):
    assert not kernel("import models, psutil, sweep")["error"]
    endless = 'models=["eegnet"], train={"epochs": 10**5, "patience": 10**5}, out="long"'
    endless += ', evaluate={"epochs": None}'
    stopped = kernel(STUDY % endless, until="0/4")
    assert stopped["error"] == "KeyboardInterrupt", stopped["text"]
    living = "[p.name() for p in psutil.Process().children(True) if p.status() != 'zombie']"
    assert "ray" not in kernel(living)["text/plain"]

    short = 'models=["eegnet", "net:Net"], train={"epochs": 1}, out="short"'
    done = kernel(f"study = {STUDY % short}\nstudy")
    assert not done["error"], done["text"]
    assert "8/8" in done["text"] and "<td>Net</td>" in done["text/html"]

    used = kernel(
        "import data, models, numpy\n"
        "model = sweep.load_model(study.fold_dir(study.folds()['key'][0]) / 'model')\n"
        "x = numpy.random.default_rng(0).normal(0, 10, (2, 4, study.info['data']['n_times']))\n"
        "data.OWNER, models.OWNER, model.predict_proba(x).shape, len(study.trials())"
    )
    assert used["text"] == "('mine', 'mine', (2, 3), 0)"
