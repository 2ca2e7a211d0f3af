import os
from pathlib import Path

import pytest


@pytest.fixture(scope="session")
def data():
    """The folder of public logs."""
    folder = os.environ.get("CHIPDASK_DATA")
    if folder and Path(folder).is_dir():
        return Path(folder)
    reason = "set CHIPDASK_DATA to the folder of public logs to run this test"
    if os.environ.get("CI"):
        pytest.fail(reason)
    pytest.skip(reason)
