from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from chipdask.errors import ChipdaskError, InputError
from chipdask.read import Batch
from chipdask.shard import build, events_until, grouping, keep_nodes, key_kernels, time_of_event
from chipdask.shard.kernels import survey_times
from tests.shard.frames import (
    ID_KINDS,
    batch_of,
    events_of,
    random_frame,
    rows,
    sharded,
    sharded_batches,
)


@pytest.fixture(autouse=True)
def small_shards(monkeypatch):
    monkeypatch.setattr(build, "SHARD_EVENTS", 150)
    monkeypatch.setattr(build, "SMALLEST_SHARD", 50)


@pytest.mark.parametrize("undirected", [False, True])
@pytest.mark.parametrize("kind", ID_KINDS)
@pytest.mark.parametrize("seed", range(3))
def test_shards_hold_exactly_the_rows(seed, kind, undirected):
    frame = random_frame(seed, kind)
    log = sharded(frame, parts=1 + 3 * seed, undirected=undirected)
    assert len(log.shards) > 1
    assert rows(events_of(log), undirected) == rows(frame, undirected)
    assert sorted(log.ids) == sorted({*frame.sender, *frame.receiver})
    assert log.n_events == len(frame)
    assert log.n_pairs == len({event[:2] for event in rows(frame, undirected=True)})
    assert (log.start, log.end) == (frame.time.min(), frame.time.max())


@pytest.mark.parametrize("seed", range(3))
def test_a_pair_lies_in_one_shard_with_its_runs_in_time_order(seed):
    frame = random_frame(seed, n_events=2000).assign(time=np.random.default_rng(seed).random(2000))
    log = sharded(frame, parts=3)
    shards = log.engine.fetch_all(log.shards)
    pairs = [pair for s in shards for pair in zip(s.low, s.high, strict=True)]
    assert len(pairs) == len(set(pairs))
    assert all(low < high for low, high in pairs)
    gaps = np.concatenate([np.diff(run) for s in shards for run in np.split(s.time, s.bounds)])
    assert gaps.min() == log.resolution > 0


def test_a_shard_of_many_buckets(monkeypatch):
    monkeypatch.setattr(build, "SMALLEST_SHARD", 10**6)
    frame = random_frame(0, "huge", n_nodes=500, n_events=20_000)
    assert rows(events_of(sharded(frame, parts=2))) == rows(frame)


@pytest.mark.parametrize("zeros", [0, 16, 22, 31, 32, 48, 53])
def test_packed_ids_are_spread_evenly(zeros):
    sender, receiver = (ends << zeros for ends in np.triu_indices(600, 1))
    parcels = grouping.pack(Batch(sender, receiver, np.zeros(len(sender))), 64, 0).parcels
    sizes = np.zeros(64, np.uint64)
    grouping.kernels.count_buckets(parcels.records, np.empty(len(sender), np.uint32), sizes)
    for shares in (np.diff(parcels.bounds), sizes):
        np.testing.assert_allclose(shares, len(sender) / 64, 0.1)


def test_narrow_wide_text_and_empty_batches_make_one_log():
    narrow, wide = random_frame(0), random_frame(1, "negative")
    as_text = {"sender": str, "receiver": str}
    frames = [narrow, wide, narrow[:0], narrow.astype(as_text), random_frame(2, "text")]
    log = sharded_batches([batch_of(frame) for frame in frames])
    assert rows(events_of(log)) == rows(pd.concat([frame.astype(as_text) for frame in frames]))


def test_dictionaries_add_no_unused_node():
    frame = random_frame(0, "text", n_nodes=200)
    whole = batch_of(frame)
    ends = {end: getattr(whole, end).dictionary_encode()[:40] for end in ("sender", "receiver")}
    log = sharded_batches([replace(whole, **ends, time=whole.time[:40])])
    assert rows(events_of(log)) == rows(frame[:40])
    assert set(log.ids) == {*frame.sender[:40], *frame.receiver[:40]}


@pytest.mark.parametrize("undirected", [False, True])
def test_duplicates_are_dropped_and_counted_on_request(undirected):
    frame = random_frame(0)
    log = sharded(frame, parts=4, undirected=undirected, drop_duplicates=True)
    distinct = sorted(set(rows(frame, undirected)))
    assert rows(events_of(log), undirected) == distinct
    assert log.dropped == {"duplicate": len(frame) - len(distinct)} != {"duplicate": 0}


def test_kept_duplicates_are_reported():
    frame = random_frame(0)
    assert sharded(frame).warnings[0].startswith(f"{frame.duplicated().sum()} of the rows")


def test_a_far_off_time_is_reported():
    frame = random_frame(0).assign(time=np.append(np.arange(599.0), 1e6))
    (warning,) = sharded(frame).warnings
    assert "--end" in warning


def colliding(monkeypatch, salts):
    """Make hashed keys collide under these salts, and record the salts tried."""
    real, tried = key_kernels.text_keys, set()

    def text_keys(offsets, data, salt):
        tried.add(salt)
        keys = real(offsets, data, salt)
        return np.int64(-(2**63)) + keys % 3 if salt in salts else keys

    monkeypatch.setattr(key_kernels, "text_keys", text_keys)
    return tried


@pytest.mark.parametrize("parts", [1, 40])
def test_colliding_keys_are_hashed_again(monkeypatch, parts):
    tried, frame = colliding(monkeypatch, {0}), random_frame(0, "text", n_events=40)
    assert rows(events_of(sharded(frame, parts))) == rows(frame)
    assert tried == {0, 1}


def test_ids_that_always_collide_are_never_merged(monkeypatch):
    colliding(monkeypatch, range(build.SALTS))
    with pytest.raises(ChipdaskError, match="same key"):
        sharded(random_frame(0, "text"))


def test_logs_that_cannot_be_fitted_are_refused():
    frame = random_frame(0)
    with pytest.raises(InputError, match="no events"):
        sharded(frame[:0])
    with pytest.raises(InputError, match="one instant"):
        sharded(frame.assign(time=3.0))
    with pytest.raises(InputError, match="only self-loops"):
        sharded_batches([replace(batch_of(frame[:0]), dropped={"self_loop": 4})])


@pytest.mark.parametrize("kind", ["small", "text"])
@pytest.mark.parametrize("end", [0.5, 20.0, 100.0])
def test_events_until_keeps_ties_and_only_its_own_nodes(kind, end):
    frame = random_frame(0, kind)
    part, early = events_until(sharded(frame), end), frame[frame.time <= end]
    assert rows(events_of(part)) == rows(early)
    assert set(part.ids) == {*early.sender, *early.receiver}
    assert (part.end, part.n_events) == (end, len(early))


def test_keep_nodes():
    frame = random_frame(0)
    log = sharded(frame)
    part, first, last = keep_nodes(log, np.asarray(log.ids % 3 > 0), "chosen")
    among = frame[(frame.sender % 3 > 0) & (frame.receiver % 3 > 0)]
    assert rows(events_of(part)) == rows(among)
    assert (first, last) == (among.time.min(), among.time.max())
    assert part.dropped == {"chosen": len(frame) - len(among)}


def test_time_of_event_is_exact_among_ties_and_neighbouring_floats():
    frame = random_frame(0)
    frame.loc[:49, "time"] = 10 + np.arange(50) * np.spacing(10.0)
    log, times = sharded(frame), np.sort(frame.time)
    for rank in [0, 1, np.searchsorted(times, 10) + 20, 300, len(frame) - 1]:
        assert time_of_event(log, rank) == times[rank]


@pytest.mark.parametrize("times", [[], [0.0], [-3.5, -0.25], [2.0, -1e300, 5e-324, -7.0, 1e9] * 9])
def test_the_survey_of_times_finds_the_first_and_last_of_either_sign(times):
    times = np.array(times)
    first, last, bits = survey_times(times)
    assert (first, last) == (times.min(initial=np.inf), times.max(initial=-np.inf))
    assert bits == times.view(np.int64).sum()
