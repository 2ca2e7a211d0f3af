import dask
import numpy as np
import pytest
from dask.task_spec import Task
from distributed import wait

from chipdask.engine import Engine, Step, call, fold, share
from chipdask.engine.bundling import bundle
from chipdask.engine.graph import graph_of

WORDS = [f"{number}," for number in range(50)]


def join(parts):
    return "".join(parts)


def bundled(threads=1, room=np.inf, also_wanted=()):
    """A pass over 50 shards on two workers: its calls, and each pinned one's shards and worker."""
    shards, common = [share(word) for word in WORDS], share("")
    leaves = [call(str.__add__, shard, common) for shard in shards]
    wanted = [fold(join, leaves), *(leaves[number] for number in also_wanted)]
    graph, keys = graph_of(wanted), [step.key for step in wanted]
    pins = {leaf.key: "ab"[number // 25] for number, leaf in enumerate(leaves)}
    sizes = {common.key: 10**6} | {shard.key: 10 for shard in shards}
    bundle(graph, set(keys), pins, sizes, {"a": threads, "b": threads}, room)
    assert dask.get(graph, keys) == (join(WORDS), *(WORDS[number] for number in also_wanted))
    calls = {key for key, task in graph.items() if isinstance(task, Task)}
    read = {
        key: [number for number, shard in enumerate(shards) if shard.key in graph[key].dependencies]
        for key in pins
    }
    assert sorted(number for numbers in read.values() for number in numbers) == list(range(50))
    for key, numbers in read.items():
        assert {"ab"[number // 25] for number in numbers} == {pins[key]}
        assert calls.isdisjoint(graph[key].dependencies)  # It waits for no other worker.
    return len(calls), sorted(map(len, read.values()))


def test_calls_on_one_worker_with_one_reader_become_one_task():
    assert bundled() == (10, [1, 2, 7, 8, 8, 8, 8, 8])


@pytest.mark.parametrize(("limit", "most"), [({"threads": 4}, 2), ({"room": 35}, 3)])
def test_bundles_leave_work_for_every_thread_and_fit_in_memory(limit, most):
    assert max(bundled(**limit)[1]) == most


def test_nothing_is_bundled_for_many_threads_or_large_pieces():
    assert bundled(threads=16) == bundled(room=5) == (58, [1] * 50)


def test_a_value_that_is_wanted_too_keeps_its_task():
    assert bundled(also_wanted=[3])[1] == [1, 1, 2, 7, 7, 8, 8, 8, 8]


def test_a_cluster_runs_a_pass_in_few_tasks_and_in_order(cluster_of):
    with dask.config.set({"distributed.scheduler.work-stealing": False}):
        client = cluster_of(2)
    engine, workers = Engine.current(), client.cluster.workers.values()
    homes = [worker.address for worker in workers]
    futures = [
        client.submit(np.full, 2**18, i, workers=homes[i // 25], pure=False) for i in range(50)
    ]
    wait(futures)
    words = [call(lambda shard: f"{shard[0]},", Step(f.key, {f.key: f})) for f in futures]
    assert engine.fetch(fold(join, words)) == join(WORDS)
    assert sum(worker.state.executed_count for worker in workers) - 50 < 20
