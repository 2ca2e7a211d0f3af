import os
import signal
from pathlib import Path

import pytest

# A shell starts a background job with Ctrl-C ignored, which the processes under test would inherit.
if signal.getsignal(signal.SIGINT) is signal.SIG_IGN:
    signal.signal(signal.SIGINT, signal.default_int_handler)


def pytest_collection_modifyitems(items):
    items.sort(key=lambda item: item.get_closest_marker("long") is None)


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
