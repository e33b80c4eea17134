import pytest

from tests.trigen.helpers import run


@pytest.fixture(scope="session")
def thessaly():
    return run()
