"""The shipped cluster files, against Ray's schema and with no network."""

import pytest
import yaml
from ray.autoscaler._private.util import prepare_config, validate_config

from sweep.cluster.code import PACKAGES, ROOT

FILES = ["cluster.yaml", "docs/cluster-aws.yaml"]


def prepared(name):
    return prepare_config(yaml.safe_load((ROOT / name).read_text()))


@pytest.mark.parametrize("name", FILES)
def test_a_cluster_file_is_valid_pinned_and_private(name):
    config = prepared(name)
    validate_config(config)
    assert config["auth_mode"] == "token"
    for role in ("head", "worker"):
        setup = " ".join(config[f"{role}_setup_commands"])
        assert setup.count("pip install") == setup.count("-c constraints.txt") == 1
        assert setup.index("sweep/cluster/builds.py") < setup.index("pip install")
        assert "RAY_USAGE_STATS_ENABLED=0" in config[f"{role}_start_ray_commands"][-1]
    start = config["head_start_ray_commands"][-1]
    assert "--dashboard-host=127.0.0.1" in start
    assert "RAY_USAGE_STATS_REPORT_URL=http://127.0.0.1" in start


@pytest.mark.parametrize("name", FILES)
def test_a_cluster_file_mounts_the_packages_and_no_other_folder(name):
    sources = prepared(name)["file_mounts"].values()
    assert all((ROOT / source).exists() for source in sources)
    assert {source for source in sources if (ROOT / source).is_dir()} == set(PACKAGES)


def test_the_aws_cluster_grows_from_no_gpu_worker():
    workers = prepared("docs/cluster-aws.yaml")["available_node_types"]["gpu"]
    assert workers["resources"]["GPU"] >= 1
    assert 0 == workers["min_workers"] < workers["max_workers"]
