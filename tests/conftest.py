import os
from pathlib import Path

import pytest


@pytest.fixture(scope="session")
def networks():
    """The folder of public test networks."""
    folder = os.environ.get("TOLL_OPT_NETWORKS")
    if not folder:
        pytest.skip("set TOLL_OPT_NETWORKS to a folder of the public TNTP networks")
    return Path(folder)
