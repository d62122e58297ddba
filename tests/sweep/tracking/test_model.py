import pandas as pd
import pytest
import torch

from data.protocols import SplitSettings, final_split
from data.simulate import Simulation, simulate
from sweep.design.weights import member_folder
from sweep.networks.network import Network
from sweep.record.model import load, save_model
from sweep.record.storage import write_document
from sweep.settings.training import Training
from sweep.tracking import TrackingError, log_model, sync
from sweep.training.checkpoint import pack_tensors
from sweep.training.job import Job
from sweep.training.trainer import Trainer


@pytest.mark.slow
def test_pyfunc_gives_the_folders_predictions_without_a_pickle(folder, uri, tmp_path):
    import mlflow

    cohort = simulate(Simulation(subjects=3, windows=24))
    split = final_split(cohort.meta, "loso", SplitSettings(), 0)
    job = Job(Network("bandpower", None), Training().model_dump(), split, 0)
    trainer = Trainer(cohort, job, torch.device("cpu"))
    trainer.step()
    save_model(tmp_path / "my.model", cohort, job, pack_tensors(trainer.finish().state_dict()))
    member = member_folder(tmp_path / "my.model", 0) / "model.json"
    write_document(member, {"needs": {"sklearn": "1.2+cpu", "mylab": "unknown"}})
    (tmp_path / "uv.lock").touch()
    (tmp_path / "pyproject.toml").touch()

    address = log_model(folder.study, uri, tmp_path / "my.model")
    sync(folder.study, uri)
    assert log_model(folder.study, uri, tmp_path / "my.model") == address
    mlflow.set_tracking_uri(uri)
    try:
        predicted = mlflow.pyfunc.load_model(address).predict(cohort.x[:5])
    finally:
        mlflow.set_tracking_uri(None)
    pd.testing.assert_frame_equal(predicted, load(tmp_path / "my.model").predict(cohort.x[:5]))
    stored = {path.suffix for path in tmp_path.glob("*/mlartifacts/*/models/**/*")}
    assert ".safetensors" in stored
    assert not stored & {".pkl", ".lock", ".toml"}
    (needs,) = tmp_path.glob("*/mlartifacts/*/models/**/requirements.txt")
    assert {"scikit-learn==1.2", "mylab"} < set(needs.read_text().split())


def test_a_dead_server_leaves_the_model_where_it_is(folder, port, tmp_path):
    with pytest.raises(TrackingError, match="The model is saved in"):
        log_model(folder.study, f"http://127.0.0.1:{port}", tmp_path)
