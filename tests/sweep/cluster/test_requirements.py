from dataclasses import replace

import pytest

from sweep.cluster.capacity import Node, _examine
from sweep.cluster.requirements import Requirement
from sweep.networks.layout import Layout
from sweep.networks.network import Network

SOURCE = """
import einops
from torch import nn

class Net(nn.Flatten):
    def forward(self, x):
        {used}
        return super().forward(x)[:, :2]

if __name__ == "__main__":
    import absent
"""


def examine(used, **libraries):
    """The node's view of a model for which the driver had these libraries too."""
    network = Network("net.py:Net", SOURCE.format(used=used))
    here = Requirement.of(network, {}, Layout(["C3", "C4"], 128, 16, ["a", "b"]))
    model = replace(here, libraries=here.libraries | libraries)
    return _examine(Node(1, host="worker"), 0, 0, False, [model])


@pytest.mark.parametrize("used", ["import absent", "pass"])
def test_a_missing_library_is_named_only_if_the_model_comes_to_use_it(used):
    problems = examine(used, absent=("absent-lib", "1.2")).problems
    assert len(problems) == (used != "pass")
    for problem in problems:
        assert problem.startswith("worker lacks the library absent, which net.py:Net needs")
        assert "pip install absent-lib==1.2" in problem


def test_another_version_of_a_library_is_a_warning():
    assert not list(examine("pass").warnings())
    node = examine("pass", einops=("einops", "0.1"))
    assert not node.problems
    assert "the study has 0.1" in next(node.warnings())
