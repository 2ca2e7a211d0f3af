from types import SimpleNamespace

from chipdask.cluster.tidying import STUCK_CHECKS, Tidier
from chipdask.engine.dask_internals import WorkerMemory


def paused_worker(executing=0, spillable=()):
    worker = SimpleNamespace(
        memory_manager=SimpleNamespace(memory_limit=100, memory_pause_fraction=0.8),
        monitor=SimpleNamespace(get_process_memory=lambda: worker.used),
        state=SimpleNamespace(executing_count=executing),
        data=SimpleNamespace(fast=spillable),
        status=SimpleNamespace(name="paused"),
        used=85,
    )
    return worker


def after_a_while(worker, tidier):
    for _ in range(STUCK_CHECKS):
        tidier()
    return worker.memory_manager.memory_pause_fraction


def test_a_worker_with_nothing_left_to_free_goes_on_until_it_has_room_again():
    worker = paused_worker()
    tidier = Tidier(WorkerMemory(worker))
    assert after_a_while(worker, tidier) == 1.0
    worker.used, worker.status.name = 30, "running"
    assert after_a_while(worker, tidier) == 0.8


def test_a_worker_that_can_still_free_memory_stays_paused():
    for worker in (paused_worker(executing=1), paused_worker(spillable=["shard"])):
        assert after_a_while(worker, Tidier(WorkerMemory(worker))) == 0.8
