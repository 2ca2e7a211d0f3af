import pytest
from distributed import Client, LocalCluster


@pytest.fixture
def cluster_of():
    """Start workers in this process, which talk over loopback as real ones do."""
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
