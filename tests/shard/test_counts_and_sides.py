from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from chipdask import DataWarning, InputError, read_events
from chipdask.shard import build, census, events_until, keep_nodes, shard_log, time_of_event
from chipdask.shard.saved import load_shards, save_shards
from chipdask.store import Checkpoint
from tests.shard.frames import ID_KINDS, events_of, expanded, random_frame, rows, sharded


@pytest.fixture(autouse=True)
def small_shards(monkeypatch):
    monkeypatch.setattr(build, "SHARD_EVENTS", 150)
    monkeypatch.setattr(build, "SMALLEST_SHARD", 50)


def counted(seed=0, kind="small"):
    frame = random_frame(seed, kind)
    return frame.assign(count=np.random.default_rng(seed).integers(1, 4, len(frame)))


def two_sided(kind="small"):
    """Both sides draw on the same ids, and some rows have one id twice."""
    frame = random_frame(0, kind)
    frame.loc[::7, "receiver"] = frame["sender"][::7]
    return frame


@pytest.mark.parametrize("undirected", [False, True])
@pytest.mark.parametrize("kind", ["small", "huge", "text"])
def test_a_row_stands_for_its_count(kind, undirected):
    frame = counted(kind=kind)
    log = sharded(frame, parts=3, undirected=undirected)
    assert rows(events_of(log), undirected) == rows(expanded(frame), undirected)
    shards = log.engine.fetch_all(log.shards)
    assert sum(len(shard.time) for shard in shards) == len(frame)
    assert sum(shard.counts.sum() for shard in shards) == log.n_events == frame["count"].sum()
    for shard in shards:
        for run in np.split(shard.time + 1j * shard.count, shard.bounds):
            assert (run == np.sort(run)).all()


def test_only_rows_with_equal_counts_are_duplicates():
    frame = counted()
    log = sharded(frame, parts=3, drop_duplicates=True)
    assert rows(events_of(log)) == rows(expanded(frame.drop_duplicates()))
    assert log.dropped == {"duplicate": frame.duplicated().sum()}
    assert sharded(frame).warnings[0].startswith(f"{frame.duplicated().sum()} of the rows")


def test_subsets_and_ranks_go_by_events():
    log, events = sharded(counted(), parts=2), expanded(counted())
    early = events_until(log, 30)
    assert rows(events_of(early)) == rows(events[events.time <= 30])
    assert early.n_events == (events.time <= 30).sum()
    for rank in (0, 500, len(events) - 1):
        assert time_of_event(log, rank) == np.sort(events.time)[rank]


@pytest.mark.parametrize("undirected", [False, True])
@pytest.mark.parametrize("kind", ID_KINDS)
def test_two_sides_share_no_node(kind, undirected):
    frame = two_sided(kind)
    log = sharded(frame, parts=3, undirected=undirected, two_sided=True)
    assert not log.undirected
    assert rows(events_of(log)) == rows(frame)
    assert sorted(log.ids) == sorted(
        (side, node) for side in ("sender", "receiver") for node in set(frame[side])
    )
    assert (np.diff(log.receiving.astype(int)) >= 0).all()
    for shard in log.engine.fetch_all(log.shards):
        assert log.receiving[shard.high].all() and not log.receiving[shard.low].any()
        assert not shard.lengths[:, 1].any()


def test_subsets_keep_their_sides():
    frame = two_sided()
    log = sharded(frame, two_sided=True, drop_duplicates=True)
    early = events_until(log, 5)
    assert rows(events_of(early)) == rows(frame[frame.time <= 5].drop_duplicates())
    assert early.receiving.sum() == frame.receiver[frame.time <= 5].nunique()
    part, *_ = keep_nodes(log, np.array([node != ("receiver", 0) for node in log.ids]), "chosen")
    assert rows(events_of(part)) == rows(frame[frame.receiver != 0].drop_duplicates())


@pytest.mark.filterwarnings("ignore::chipdask.DataWarning")
@pytest.mark.parametrize("kind", ["small", "text"])
def test_counts_and_sides_survive_a_checkpoint(tmp_path, kind):
    log = sharded(two_sided(kind).assign(count=2), two_sided=True)
    checkpoint = Checkpoint(tmp_path, "key")
    save_shards(log, checkpoint)
    again = load_shards(checkpoint)
    assert again.ids.equals(log.ids) and again.ids.names == ["side", "node"]
    assert rows(events_of(again)) == rows(events_of(log))


@pytest.mark.parametrize("kind", ["small", "spread"])
def test_a_key_that_the_census_lacks_is_an_error(kind):
    keys = np.sort(ID_KINDS[kind](np.random.default_rng(0), 100))
    ranks = census._Ranks.of(keys[::2])
    assert ranks.find(keys[::2]).tolist() == list(range(50))
    for unknown in (keys[1:-1], keys[:1] - 1, keys[-1:]):
        with pytest.raises(InputError, match="input changed"):
            ranks.find(unknown)


def test_a_shard_that_is_made_again_from_other_rows_is_refused():
    log = sharded(random_frame(0))
    shard = log.engine.fetch(log.shards[0])
    first, later = (
        census.take_census(s, 0, 1) for s in (shard, replace(shard, time=shard.time + 1))
    )
    with pytest.raises(InputError, match="input changed"):
        census.make_codebook(later, first.checksums)
    with pytest.raises(InputError, match="input changed"):
        census.encode((shard, first.checksums), census.make_codebook(later, later.checksums))


def test_a_fit_sees_what_the_first_rows_do_not_show(tmp_path):
    def opened(*last):
        good = [(n % 5, 5 + n % 7, 1_700_000_000 + n) for n in range(6000)]
        pd.DataFrame([*good, last], columns=["src", "dst", "ts"]).to_csv(path, index=False)
        return read_events(path)

    path = tmp_path / "log.csv"
    with pytest.warns(DataWarning, match="'NULL' is the only id that is not a number"):
        shard_log(opened(1, "NULL", 1_700_000_000))
    with pytest.warns(DataWarning, match="mix seconds .* and milliseconds"):
        shard_log(opened(1, 2, 1_700_000_000_000))
    events = opened(1, "5;6", 1_700_000_000)
    with pytest.raises(InputError, match="'5;6' may be several in one cell"):
        shard_log(events)


@pytest.mark.slow
def test_lost_shards_are_not_made_again_from_a_changed_file(tmp_path):
    from distributed import Client, LocalCluster

    path = tmp_path / "log.parquet"
    random_frame(0).drop_duplicates().to_parquet(path)
    settings = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "scheduler_port": 0}
    with LocalCluster(n_workers=1, **settings) as cluster, Client(cluster) as client:
        log = shard_log(read_events(path))
        random_frame(1, "spread").to_parquet(path)
        client.restart_workers(list(client.nthreads()))
        with pytest.raises(InputError, match=r"log\.parquet changed during the run"):
            events_until(log, 30)
