import pytest

from tests.sweep.sites import labs


@pytest.fixture(scope="package")
def root(tmp_path_factory):
    return labs.write(tmp_path_factory.mktemp("labs"))
