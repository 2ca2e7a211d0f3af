import os
import signal
import subprocess
import sys

import dask
import psutil
import pytest

from chipdask.cluster import connect
from chipdask.engine import Engine, call
from chipdask.errors import ChipdaskError
from tests.cluster.processes import is_running, running, wait_until

pytestmark = pytest.mark.slow

ENDLESS_WORK = """
import pathlib, sys, time, dask
from chipdask.cluster import connect

def task(started, _):
    pathlib.Path(started).touch()
    time.sleep(1)

with connect(workers=int(sys.argv[1]) or None):
    dask.compute([dask.delayed(task)(sys.argv[2], i) for i in range(2000)])
"""


def test_a_local_cluster_is_private_and_single_threaded_and_leaves_nothing(tmp_path, monkeypatch):
    import distributed
    import pyarrow
    import threadpoolctl

    def listening():
        family = [psutil.Process(), *psutil.Process().children(recursive=True)]
        sockets = [s for p in family if is_running(p) for s in p.net_connections()]
        return {s.laddr for s in sockets if s.status == psutil.CONN_LISTEN}

    def threads():
        pools = threadpoolctl.threadpool_info()
        return {pyarrow.cpu_count(), *(pool["num_threads"] for pool in pools)}

    monkeypatch.setenv("DASK_TEMPORARY_DIRECTORY", str(tmp_path))
    environment, before = dict(os.environ), listening()
    with connect(workers=2, memory_limit="1GB") as client:
        assert distributed.default_client() is client
        assert list(client.nthreads().values()) == [1, 1] and Engine.current().memory == 1e9
        assert list(client.run(threads).values()) == [{1}, {1}]
        assert {address.ip for address in listening() - before} == {"127.0.0.1"}
        workers = [psutil.Process(pid) for pid in client.run(os.getpid).values()]
        started = [workers[0].parent(), *workers]
        assert os.listdir(tmp_path)
    assert not any(map(is_running, started))
    assert os.listdir(tmp_path) == []
    assert dict(os.environ) == environment


def test_a_worker_that_is_slow_to_die_does_not_fail_finished_work(monkeypatch):
    import asyncio

    from distributed.process import AsyncProcess

    join = AsyncProcess.join

    async def slowly(self, timeout=None):
        if timeout is not None and self.is_alive():
            raise TimeoutError
        await asyncio.sleep(0.2)
        await join(self)

    monkeypatch.setattr(AsyncProcess, "join", slowly)
    with connect(workers=1) as client:
        (worker,) = map(psutil.Process, client.run(os.getpid).values())
    assert not is_running(worker)


def test_a_task_that_keeps_killing_workers_is_explained():
    with pytest.raises(ChipdaskError, match="memory_limit"), connect(workers=1) as client:
        client.submit(os._exit, 1).result()


def test_a_worker_that_is_down_when_dask_checks_on_it_still_comes_back():
    checks_at_once = {"distributed.deploy.lost-worker-timeout": "1ms"}
    with dask.config.set(checks_at_once), connect(workers=1) as client:
        engine, pids = Engine.current(), set()
        for _ in range(3):
            pids.add(pid := engine.fetch(call(os.getpid)))
            (address,) = client.nthreads()
            os.kill(pid, signal.SIGKILL)
            wait_until(lambda gone=address: gone not in client.nthreads(), "the worker to go")
    assert len(pids) == 3


@pytest.mark.parametrize(
    ("workers", "number"),
    [(0, "SIGTERM"), (2, "SIGTERM"), (2, "SIGINT"), (2, "SIGKILL")],
)
def test_a_signal_ends_the_work_and_every_process(tmp_path, workers, number):
    number, started, scratch = signal.Signals[number], tmp_path / "started", tmp_path / "scratch"
    scratch.mkdir()
    command = [sys.executable, "-c", ENDLESS_WORK, str(workers), started]
    options = {"start_new_session": True, "stderr": subprocess.PIPE, "text": True}
    with running(command, {"DASK_TEMPORARY_DIRECTORY": str(scratch)}, **options) as client:
        wait_until(started.exists, "the work to start")
        children = psutil.Process(client.pid).children(recursive=True)
        # A terminal sends Ctrl-C to the whole group.
        (os.killpg if number == signal.SIGINT else os.kill)(client.pid, number)
        errors = client.communicate(timeout=60)[1]
    wait_until(lambda: not any(map(is_running, children)), "the workers to go", 30)
    assert os.listdir(scratch) == []
    if number == signal.SIGTERM:
        assert (client.returncode, errors) == (143, "")
    if number == signal.SIGINT:
        assert errors.count("Traceback") == 1 and errors.endswith("KeyboardInterrupt\n")


def test_sigterm_is_not_lost_in_a_finaliser():
    script = """
import signal, time
from chipdask.cluster import connect

class Doomed:
    def __del__(self):
        signal.raise_signal(signal.SIGTERM)

with connect():
    Doomed()
    time.sleep(600)
"""
    assert subprocess.run([sys.executable, "-c", script], timeout=60).returncode == 143
