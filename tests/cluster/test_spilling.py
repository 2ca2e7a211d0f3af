import errno

import numpy as np
import pandas as pd
import pytest

from chipdask.cluster import connect, spilling
from chipdask.cluster.spilling import ALIGNMENT, MappedStore
from chipdask.engine import Engine, Parcels, call, exchange, total

MB = 2**20


def value(number):
    odd, empty = np.full(3, number, np.uint8), np.empty((0, 2))
    return [odd, empty, np.full(MB // 8, float(number)), pd.Series(["a", str(number)])]


def files(folder):
    return {path: path.stat().st_mtime_ns for path in (folder / "storage").iterdir()}


def test_a_value_is_written_once_however_often_it_is_read(tmp_path):
    store = MappedStore(tmp_path, budget=2.5 * MB)
    store.update({number: value(number) for number in range(6)}, small=1)
    written = files(tmp_path)
    assert (len(written), list(store.fast), len(store)) == (4, [4, 5], 7)
    for number in [*range(6)] * 2:
        np.testing.assert_equal(store[number][:3], value(number)[:3])
        assert store[number][3].equals(value(number)[3])
    array = store[0][2]
    assert array.flags.writeable and array.ctypes.data % ALIGNMENT == 0
    assert files(tmp_path) == written

    store[0] = "replaced"
    assert store[0] == "replaced" and not array.any()
    assert [store.evict() > MB, store.evict() > MB, store.evict()] == [True, True, -1]
    store.clear()
    del array
    assert not files(tmp_path) and 1 not in store


def test_an_array_that_is_passed_on_is_not_written_again(tmp_path):
    store = MappedStore(tmp_path, budget=1.5 * MB)
    store["first"] = [np.arange(MB // 4), np.ones(MB // 8)]
    store["second"] = [store["first"][0][MB // 8 :], np.zeros(3)]
    del store["first"]
    assert store.evict() > MB
    assert sum(path.stat().st_size for path in files(tmp_path)) < 3.01 * MB
    np.testing.assert_equal(store["second"], [np.arange(MB // 8, MB // 4), np.zeros(3)])
    del store["second"]
    assert not files(tmp_path)


def test_a_value_that_cannot_be_written_is_kept(tmp_path, monkeypatch):
    def full(part, file):
        file.write(b"half")
        raise OSError(errno.ENOSPC, "No space left on device")

    store = MappedStore(tmp_path, budget=0)
    store["no pickle"] = [np.ones(MB), lambda: 7]
    monkeypatch.setattr(spilling, "_append", full)
    store["no room"] = np.ones(MB)
    assert store.evict() == -1 and not files(tmp_path)
    assert (store["no pickle"][1](), store["no room"].sum()) == (7, MB)


def parcels(source):
    return Parcels(np.full((MB, 1), source), np.arange(129) * (MB // 128))


@pytest.mark.slow
def test_workers_exchange_and_keep_more_than_their_memory_without_a_restart():
    with connect(workers=2, memory_limit="600MB") as client:
        engine, workers = Engine.current(), client.nthreads()
        arrivals = exchange(engine, [call(parcels, source) for source in range(160)], 128)
        held = engine.hold([call(np.concatenate, runs) for runs in arrivals])
        assert engine.fetch(total([call(np.sum, part) for part in held])) == MB * sum(range(160))
        assert client.nthreads() == workers
