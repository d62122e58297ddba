import os
import shutil

import pytest

from tests.cluster.hosts import PATH
from tests.cluster.lab import open_lab

TOOLS = ("ip", "unshare", "nsenter", "ssh", "sshd", "rsync")


@pytest.fixture(scope="module")
def lab(tmp_path_factory):
    missing = [tool for tool in TOOLS if not shutil.which(tool, path=PATH)]
    if os.geteuid() or missing:
        pytest.fail(f"Test hosts need root, iproute2, openssh-server and rsync. Missing: {missing}")
    with open_lab(tmp_path_factory.mktemp("lab")) as lab:
        yield lab
