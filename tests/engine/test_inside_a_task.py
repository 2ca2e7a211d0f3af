import threading

import pandas as pd
import pytest

import chipdask
from chipdask.engine import Engine, call


@pytest.fixture
def client(cluster_of):
    return cluster_of(1)


def test_steps_inside_a_task_run_on_its_thread(client):
    def threads():
        return threading.get_ident(), Engine.current().fetch(call(threading.get_ident))

    outer, inner = client.submit(threads).result(timeout=60)
    assert outer == inner != threading.get_ident()
    assert Engine.current().client is client


def test_a_fit_inside_the_only_slot_finishes_and_submits_nothing(client):
    def labels():
        log = chipdask.simulate(n_nodes=40, n_blocks=2, duration=200, mu=(0.01, 0.001), m=0.5)
        return chipdask.CHIP(2).fit(log.to_pandas()).labels_

    nested = client.submit(labels).result(timeout=240)
    assert client.cluster.scheduler.n_tasks == 1
    pd.testing.assert_series_equal(nested, labels())
