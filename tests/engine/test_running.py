import threading
from concurrent.futures import ThreadPoolExecutor

import dask
import pytest
from distributed import Client, get_worker

from chipdask.engine import Engine, call, workers
from chipdask.errors import ChipdaskError


def thread_name():
    return threading.current_thread().name


def where():
    try:
        return get_worker().address
    except ValueError:
        return "here"


def test_dasks_scheduler_setting_outranks_the_default_client(cluster_of):
    client = cluster_of(1)
    assert Engine.current().fetch(call(where)) in client.nthreads()
    with dask.config.set(scheduler="threads", num_workers=3):
        engine = Engine.current()
        assert (engine.fetch(call(where)), engine.slots) == ("here", 3)
    with dask.config.set(scheduler="synchronous"):
        assert Engine.current().fetch(call(thread_name)) == thread_name()
    with Client(client.cluster, set_as_default=False) as other, dask.config.set(scheduler=other):
        engine = Engine.current()
        assert engine.client is other
        assert engine.fetch(engine.hold([call(where)])[0]) in client.nthreads()


def test_an_executor_or_a_function_can_be_the_scheduler():
    with ThreadPoolExecutor(1, "mine") as pool, dask.config.set(scheduler=pool):
        assert Engine.current().fetch(call(thread_name)).startswith("mine")
    with dask.config.set(scheduler=lambda graph, keys: ["mine"]):
        assert Engine.current().fetch(call(thread_name)) == "mine"


def test_a_scheduler_that_cannot_be_used_is_not_passed_over_in_silence():
    with dask.config.set(scheduler="processes"), pytest.warns(RuntimeWarning, match="threads"):
        assert Engine.current().fetch(call(where)) == "here"
    with dask.config.set(scheduler="thraeds"), pytest.raises(ValueError, match="threads"):
        Engine.current()


def test_a_held_step_that_fails_raises_its_own_error(cluster_of):
    cluster_of(1)
    with pytest.raises(ZeroDivisionError):
        Engine.current().run([call(divmod, 1, 0)], [call(abs, 1)])


def test_work_waits_for_the_first_worker_but_not_for_ever_after_the_last(cluster_of, monkeypatch):
    monkeypatch.setattr(workers, "WATCH_SECONDS", 0.02)
    client = cluster_of(0)
    with dask.config.set({"chipdask.replacement-timeout": "50ms"}):
        engine = Engine.current()
        threading.Timer(0.5, client.cluster.scale, [1]).start()
        assert engine.fetch(call(abs, -1)) == 1
        assert Engine.current().slots == 1
        client.cluster.scale(0)
        client.cluster.sync(lambda: client.cluster)
        with pytest.raises(ChipdaskError, match="Every worker was lost"):
            engine.hold([call(abs, -1)])
