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


@pytest.fixture
def cluster_of():
    """Start workers in this process, which talk over loopback as real ones do."""
    from distributed import Client, LocalCluster

    started = []

    def start(n_workers, **options):
        where = {"protocol": "tcp", "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
        cluster = LocalCluster(
            n_workers=n_workers, threads_per_worker=1, processes=False, **where, **options
        )
        started.extend([cluster, Client(cluster)])
        return started[-1]

    yield start
    for each in reversed(started):
        each.close()
