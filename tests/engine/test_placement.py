from collections import Counter

import dask
import numpy as np
from distributed import wait

from chipdask.engine import Engine, Step, call, share, total
from chipdask.engine.placement import HEAVY_BYTES, pin, spread

THREADS = {"a": 1, "b": 1}
HOMES = {**{f"shard{i}": "ab"[i // 3] for i in range(6)}, "labels": "a"}
SIZES = dict.fromkeys(HOMES, HEAVY_BYTES) | {"labels": 10 * HEAVY_BYTES}
PASS = {("pass", i): {f"shard{i}", "labels", "not held"} for i in range(6)}


def test_a_task_goes_to_its_own_piece_and_not_to_what_all_read():
    assert pin(PASS, HOMES, SIZES, THREADS) == {("pass", i): "ab"[i // 3] for i in range(6)}


def test_dask_decides_when_pins_would_leave_a_worker_idle_or_save_nothing():
    assert pin({("try", i): set(HOMES) for i in range(6)}, HOMES, SIZES, THREADS) == {}
    assert pin(PASS, HOMES, SIZES, {**THREADS, "late": 1}) == {}
    assert pin(PASS, HOMES, dict.fromkeys(HOMES, 100), THREADS) == {}
    assert pin(PASS, {}, {}, {}) == {}


def test_values_are_spread_by_threads_and_only_when_it_matters():
    homes = ["a"] * 8 + [None]
    assert Counter(spread(homes, {"a": 1, "b": 1, "c": 2}).values()) == {"b": 2, "c": 4}
    assert spread(["a"] * 11 + ["b"] * 9, THREADS) == spread([None], {}) == {}


def test_a_pass_sends_no_shard_to_another_worker(cluster_of):
    with dask.config.set({"distributed.scheduler.work-stealing": False}):
        client = cluster_of(2)
    engine, workers = Engine.current(), list(client.nthreads())
    futures = [
        client.submit(np.full, 2**18, i, workers=workers[i // 8], pure=False) for i in range(16)
    ]
    shards = [Step(future.key, {future.key: future}) for future in futures]
    wait(futures)
    small = share(np.ones(2**18, bool))
    assert engine.fetch(total([call(np.dot, shard, small) for shard in shards])) == 120 * 2**18
    sent = [worker.transfer_outgoing_bytes_total for worker in client.cluster.workers.values()]
    assert sum(sent) < 2**21
