import pytest


@pytest.fixture(scope="session")
def designs():
    return {}
