"""The answer depends on the events alone, and the work on the shards alone."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from dask.callbacks import Callback

import chipdask
from chipdask.cluster import connect
from chipdask.dynamics import streams
from chipdask.shard import build

MODELS = {
    "robust": chipdask.CHIP(3),
    "paper": chipdask.CHIP(3, method="paper"),
    "reciprocal": chipdask.Reciprocal(),
    "bhm": chipdask.BHM(3, local_search=False),
}


@pytest.fixture(scope="module")
def events():
    settings = {"mu": (0.003, 0.0005), "m": (0.6, 0.4), "beta": (2, 0.5)}
    return chipdask.simulate(n_nodes=150, pi=(4, 3, 2), duration=300, **settings).to_pandas()


def answer(name, events, unit=1.0):
    model = MODELS[name].fit(events)
    return model.labels_, np.array([model.mu_ * unit, model.m_, model.beta_ * unit])


def assert_same(found, expected, tolerance=1e-6):
    pd.testing.assert_series_equal(found[0], expected[0])
    np.testing.assert_allclose(found[1], expected[1], tolerance)


@pytest.mark.parametrize("name", MODELS)
def test_row_order_and_partitions_change_nothing(name, events, monkeypatch):
    monkeypatch.setattr(streams, "SAMPLE_EVENTS", 1000)
    monkeypatch.setattr(streams, "SAMPLE_EVENTS_EACH", 500)
    expected = answer(name, dd.from_pandas(events, npartitions=1))
    shuffled = events.sample(frac=1, random_state=0, ignore_index=True)
    assert_same(answer(name, shuffled), expected)
    monkeypatch.setattr(build, "SHARD_EVENTS", 3000)
    monkeypatch.setattr(build, "SMALLEST_SHARD", 100)
    assert_same(answer(name, dd.from_pandas(shuffled, npartitions=129)), expected)


@pytest.mark.parametrize("name", MODELS)
def test_the_unit_and_origin_of_time_change_nothing(name, events):
    expected, seconds = answer(name, events), events["time"] * 86400
    assert_same(answer(name, events.assign(time=seconds), 86400), expected, 1e-5)
    assert_same(answer(name, events.assign(time=seconds + 1.7e9), 86400), expected, 1e-5)
    dates = pd.Timestamp("2024-01-01") + pd.to_timedelta(seconds, unit="s")
    assert_same(answer(name, events.assign(time=dates), 86400), expected, 1e-5)


@pytest.mark.slow
def test_two_processes_give_the_answer_of_threads(events, monkeypatch):
    expected = {name: answer(name, events) for name in MODELS}
    monkeypatch.setattr(build, "SHARD_EVENTS", 3000)
    monkeypatch.setattr(build, "SMALLEST_SHARD", 100)
    with connect(workers=2):
        for name in MODELS:
            assert_same(answer(name, dd.from_pandas(events, npartitions=129)), expected[name])


def tasks_of(work):
    keys = []
    with Callback(pretask=lambda key, *_: keys.append(str(key))):
        work()
    return pd.Series(keys)


@pytest.mark.parametrize("method", ["robust", "paper"])
def test_tasks_do_not_grow_with_the_block_pairs(events, method):
    def tasks(k):
        blocks = pd.Series(np.arange(150) % k)
        return len(tasks_of(lambda: chipdask.CHIP(method=method).fit(events, blocks)))

    few, many = tasks(3), tasks(60)
    assert many < 3 * few < 1000


def test_a_list_of_k_shares_one_read_one_shuffle_and_one_matrix(events, tmp_path, caplog):
    for part in range(3):
        events[part::3].to_parquet(tmp_path / f"{part}.parquet")
    log = chipdask.read_events(tmp_path)
    with caplog.at_level("INFO", "chipdask"):
        keys = tasks_of(
            lambda: chipdask.evaluate(log, test_events=500, n_blocks=[1, 2, 3, 4], method="paper")
        )
    assert [keys.eq(str(part.key)).sum() for part in log.parts] == [1] * len(log.parts)
    stages = [record.stage for record in caplog.records if hasattr(record, "seconds")]
    assert [stages.count(name) for name in ("shuffle", "matrix")] == [1, 1]


def test_a_fit_reads_its_input_once(events, tmp_path):
    events.to_parquet(tmp_path / "log.parquet")
    log = chipdask.read_events(tmp_path)
    keys = tasks_of(lambda: chipdask.Reciprocal().fit(log))
    assert [keys.eq(str(part.key)).sum() for part in log.parts] == [1]
