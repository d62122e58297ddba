import os
from pathlib import Path

import pytest

os.environ["MLFLOW_DISABLE_TELEMETRY"] = "true"
# Some tests import MLflow themselves, before the product can set this.
os.environ["MLFLOW_LOGGING_LEVEL"] = "ERROR"
# A filled-in cluster.yaml must not send the tests to the cluster.
os.environ["RAY_ADDRESS"] = "local"
if "PYTEST_XDIST_WORKER" in os.environ:
    # The test processes share the cores. Idle threads would spin on them, and Ray's workers would
    # starve at their usual low priority.
    for name in "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS":
        os.environ[name] = "1"
    os.environ["RAY_worker_niceness"] = "0"  # noqa: SIM112


@pytest.fixture(scope="session", autouse=True)
def private_cache(tmp_path_factory):
    """Keep prepared cohorts and downloads out of the user's cache."""
    os.environ["EEG_SWEEP_CACHE"] = str(tmp_path_factory.mktemp("cache"))


@pytest.fixture(scope="session")
def real_data():
    """The folder of public recordings."""
    folder = os.environ.get("EEG_SWEEP_TEST_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("EEG_SWEEP_TEST_DATA does not name a folder of public recordings")
    return Path(folder)
