import errno
import weakref
from collections import Counter
from pathlib import Path

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest

from chipdask.cluster import connect
from chipdask.engine import (
    Engine,
    Parcels,
    call,
    dask_internals,
    exchange,
    from_delayed,
    parcels,
    total,
)
from chipdask.engine.parcels import Inbox
from chipdask.errors import ChipdaskError


def drawn(source, n_destinations, most=3000):
    """Sources differ in their words a record, and some runs and sources are empty."""
    rng = np.random.default_rng(source)
    lengths = rng.integers(most, size=n_destinations) * (rng.random(n_destinations) < 0.7)
    bounds = np.append(0, np.cumsum(lengths * (source != 1)))
    return Parcels(rng.integers(2**62, size=(bounds[-1], 2 + source % 2)), bounds)


def assert_delivered(arrived, n_sources):
    for destination, runs in enumerate(arrived):
        assert len(runs) == n_sources
        for source, run in enumerate(runs):
            expected = drawn(source, len(arrived)).run(destination)
            np.testing.assert_array_equal(run, expected, strict=True)


def read_only(runs):
    assert not any(run.flags.writeable for run in runs)
    return runs


def exchanged(engine, n_sources, n_destinations):
    sources = [call(drawn, source, n_destinations) for source in range(n_sources)]
    return [call(read_only, runs) for runs in exchange(engine, sources, n_destinations)]


@pytest.mark.parametrize("budget", [0, 400_000, 10**9], ids=["disk", "both", "memory"])
def test_an_inbox_gives_each_run_once_and_as_often_as_asked(tmp_path, budget):
    inbox = Inbox(tmp_path / "inbox", budget)
    for source in (5, 0, 3, 0, 4, 2, 5, 1):
        inbox.add(source, drawn(source, 7))
    for _ in range(2):
        assert_delivered([read_only(inbox.runs(d)) for d in range(7)], 6)
    assert (tmp_path / "inbox").exists() == (budget < 10**9)
    inbox.close()
    inbox.add(6, drawn(6, 7))
    assert not (tmp_path / "inbox").exists()


@pytest.mark.parametrize(
    ("workers", "n_destinations", "memory"),
    [(0, 5, None), (1, 5, None), (3, 2, None), (2, 129, None), (2, 9, 10**6)],
    ids=["threads", "one worker", "an idle worker", "many destinations", "spilling"],
)
def test_every_run_arrives(cluster_of, monkeypatch, tmp_path, workers, n_destinations, memory):
    spills, spill = [], Inbox._spill
    monkeypatch.setattr(Inbox, "_spill", lambda inbox: spills.append(spill(inbox)))
    monkeypatch.setattr(dask_internals, "UNLIMITED_MEMORY", memory or 10**10)
    if workers:
        cluster_of(workers, memory_limit=0, local_directory=tmp_path)
    engine = Engine.current()
    steps = exchanged(engine, 6, n_destinations)
    assert_delivered(engine.fetch_all(steps), 6)
    assert bool(spills) == bool(memory)
    assert len(engine.fetch(steps[1])) == 6  # again, and for one destination alone


def test_a_full_disk_is_named(cluster_of, monkeypatch):
    def full(file: Path, mode, buffering):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(parcels, "open", full, raising=False)
    monkeypatch.setattr(dask_internals, "UNLIMITED_MEMORY", 10**6)
    cluster_of(2, memory_limit=0)
    engine = Engine.current()
    with pytest.raises(ChipdaskError, match="disk is full"):
        engine.hold(exchanged(engine, 6, 9))


def test_workers_that_cannot_reach_each_other_are_named(cluster_of, monkeypatch):
    async def refused(run, address, shards):
        raise OSError(f"Timed out trying to connect to {address}")

    monkeypatch.setattr(dask_internals._Run, "_send", refused)
    address = cluster_of(2).scheduler.address
    with (
        dask.config.set({"distributed.p2p.comm.retry.count": 0}),
        pytest.raises(ChipdaskError, match=r"could not exchange .* connect to tcp://127"),
        connect(scheduler=address),
    ):
        engine = Engine.current()
        engine.hold(exchanged(engine, 6, 9))


def test_a_worker_that_joins_during_the_shuffle_gets_its_share(cluster_of, monkeypatch):
    client = cluster_of(1)
    runs = Inbox.runs

    def after_another_joins(inbox, destination):
        client.cluster.scale(2)
        client.wait_for_workers(2, timeout=60)
        return runs(inbox, destination)

    monkeypatch.setattr(Inbox, "runs", after_another_joins)
    engine = Engine.current()
    held = engine.hold(exchanged(engine, 3, 8))
    holders = client.who_has([step.tasks[step.key] for step in held])
    assert list(Counter(workers[0] for workers in holders.values()).values()) == [4, 4]
    assert_delivered(engine.fetch_all(held), 3)


def test_threads_free_a_wave_of_records_before_the_last_is_used(monkeypatch):
    waves, copy = [], parcels.Slabs.copy

    def watched(slabs, original):
        wave = copy(slabs, original)
        waves.append(weakref.ref(wave.records.base))  # the whole mapping
        return wave

    def use(runs):
        return [run.copy() for run in runs], sum(wave() is not None for wave in waves)

    monkeypatch.setattr(parcels.Slabs, "copy", watched)
    engine, sources = Engine(None, 1), [call(drawn, source, 16) for source in range(3)]
    used = engine.fetch_all([call(use, runs) for runs in exchange(engine, sources, 16)])
    arrived, alive = zip(*used, strict=True)
    assert_delivered(arrived, 3)
    assert min(alive) <= len(waves) / 4


def test_no_reader_of_a_shuffle_is_first_tried_on_the_wrong_worker(cluster_of, monkeypatch):
    with dask.config.set({"distributed.scheduler.work-stealing": False}):
        cluster_of(3)
    tries, ensure = Counter(), dask_internals._Run._ensure_output_worker

    async def counted(run, destination, key):
        tries[run.id, destination] += 1
        await ensure(run, destination, key)

    monkeypatch.setattr(dask_internals._Run, "_ensure_output_worker", counted)
    engine = Engine.current()
    for _ in range(2):  # Dask turns its list of workers by one for each new shuffle.
        assert_delivered(engine.fetch_all(exchanged(engine, 4, 20)), 4)
    assert list(tries.values()) == [1] * 40


def test_a_dataframe_may_bring_a_shuffle_of_its_own(cluster_of):
    cluster_of(2)
    frame = pd.DataFrame({"source": np.arange(40) % 4})
    mixed = dd.from_pandas(frame, npartitions=3).shuffle("source", shuffle_method="p2p")
    sizes = [call(len, part) for part in from_delayed(mixed.to_delayed())]
    engine = Engine.current()
    n_rows, *arrived = engine.fetch_all([total(sizes), *exchanged(engine, 3, 5)])
    assert n_rows == 40
    assert_delivered(arrived, 3)
