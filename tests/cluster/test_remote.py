import socket
import time

import dask
import pytest
from distributed import Client

from chipdask import __version__
from chipdask.cluster import connect, remote
from chipdask.errors import ChipdaskError
from tests.cluster.processes import dask_scheduler, dask_workers, tls_configuration, wait_until

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def scheduler(tmp_path_factory):
    with dask_scheduler(tmp_path_factory.mktemp("scheduler")) as address:
        yield address


@pytest.fixture
def owner(scheduler):
    """Another user of the cluster, which starts each test with no workers."""
    with Client(scheduler, set_as_default=False) as client:
        wait_until(lambda: not client.nthreads(), "earlier workers to leave")
        yield client


@pytest.mark.parametrize("listens", [False, True], ids=["closed", "silent"])
def test_an_unreachable_scheduler_is_named(listens):
    with socket.socket() as port, dask.config.set({"chipdask.connect-timeout": "1s"}):
        port.bind(("127.0.0.1", 0))
        if listens:
            port.listen()
        address = f"tcp://127.0.0.1:{port.getsockname()[1]}"
        with pytest.raises(ChipdaskError, match=f"Cannot reach a Dask scheduler at {address}"):
            connect(scheduler=address).__enter__()


def test_a_cluster_without_workers_is_refused(scheduler, owner):
    patience = dask.config.set({"chipdask.worker-timeout": 0.5})
    with patience, pytest.raises(ChipdaskError, match="has no workers"):
        connect(scheduler=scheduler).__enter__()


@pytest.mark.parametrize(
    ("setup", "message"),
    [
        ("sys.modules['chipdask'] = None", "does not have chipdask installed"),
        ("import chipdask; chipdask.__version__ = '0.0.1'", f"{__version__}, .* chipdask 0.0.1"),
    ],
    ids=["missing", "different"],
)
def test_a_worker_without_this_chipdask_is_refused(scheduler, owner, tmp_path, setup, message):
    (tmp_path / "spoil.py").write_text(f"import sys; {setup}")
    with dask_workers(tmp_path, scheduler, "--no-nanny", "--preload", tmp_path / "spoil.py"):
        owner.wait_for_workers(1, timeout=120)
        with pytest.raises(ChipdaskError, match=message):
            connect(scheduler=scheduler).__enter__()


def test_a_shared_cluster_is_left_as_it_was_found(scheduler, owner, tmp_path):
    def state(dask_scheduler):
        return [sorted(getattr(dask_scheduler, part)) for part in ("tasks", "workers", "clients")]

    with dask_workers(tmp_path, scheduler, "--no-nanny"):
        theirs = owner.submit(sum, [1, 2])
        theirs.result(timeout=120)
        before = owner.run_on_scheduler(state)
        with pytest.raises(KeyboardInterrupt), connect(scheduler=scheduler) as client:
            held = client.map(time.sleep, [0.1] * 1000, pure=False)
            held[0].result()
            raise KeyboardInterrupt
        wait_until(lambda: owner.run_on_scheduler(state) == before, "the work to be dropped", 30)
        assert theirs.result() == 3


def test_work_waits_for_the_expected_workers_only_while_they_keep_coming(
    scheduler, owner, tmp_path, monkeypatch
):
    def threads_on_connecting(expected):
        settings = {"chipdask.expected-workers": expected, "chipdask.worker-timeout": 120}
        with dask.config.set(settings), connect(scheduler=scheduler) as client:
            return len(client.nthreads())

    with dask_workers(tmp_path, scheduler, "--no-nanny"):
        owner.wait_for_workers(1, timeout=120)
        with dask_workers(tmp_path, scheduler, "--no-nanny"):
            monkeypatch.setattr(remote, "_STRAGGLER_SECONDS", 120)
            assert threads_on_connecting(2) == 2
            monkeypatch.setattr(remote, "_STRAGGLER_SECONDS", 0.2)
            assert threads_on_connecting(3) == 2


def test_tls_comes_from_dasks_configuration(tmp_path):
    settings, env = tls_configuration(tmp_path)
    with (
        dask_scheduler(tmp_path, "--protocol", "tls", env=env) as address,
        dask_workers(tmp_path, address, "--no-nanny", "--protocol", "tls", env=env),
    ):
        assert address.startswith("tls://")
        with (
            dask.config.set({**settings, "chipdask.worker-timeout": 120}),
            connect(scheduler=address),
        ):
            assert dask.delayed(sum)([1, 2]).compute() == 3
        with pytest.raises(ChipdaskError, match="TLS"):
            connect(scheduler=address).__enter__()
