from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.sparse.csgraph import connected_components

from chipdask.engine import call
from chipdask.errors import InputError
from chipdask.matrix import build, largest_component
from tests.matrix.tiling import tiled
from tests.shard.frames import dense_counts, random_frame, sharded


def dense(matrix, values):
    table = np.zeros((matrix.n_nodes, matrix.n_nodes))
    for tile in matrix.engine.fetch_all(matrix.tiles):
        rows = tile.first + np.repeat(np.arange(tile.n_rows), np.diff(tile.starts))
        np.add.at(table, (rows, tile.column), values[tile.kind])
    return table


@pytest.mark.parametrize("undirected", [False, True])
@pytest.mark.parametrize(
    ("seed", "kind", "n_tiles"), [(0, "small", 1), (1, "text", 3), (2, "huge", 9)]
)
def test_the_matrix_and_its_sums_equal_pandas(seed, kind, n_tiles, undirected):
    frame = random_frame(seed, kind, n_nodes=60, n_events=3000)
    log = sharded(frame, 2, undirected)
    matrix, counts = tiled(log, n_tiles), dense_counts(frame, log.ids, undirected)
    assert len(matrix.tiles) == n_tiles
    assert counts.max() > 64  # Large counts find their kind by another route.
    np.testing.assert_array_equal(dense(matrix, matrix.forward), counts)
    np.testing.assert_array_equal(dense(matrix, matrix.backward), counts.T)
    assert matrix.n_entries == np.count_nonzero(counts + counts.T)

    activity = matrix.activity
    np.testing.assert_array_equal(activity.sent, counts.sum(axis=1))
    np.testing.assert_array_equal(activity.received, counts.sum(axis=0))
    np.testing.assert_array_equal(activity.out_degree, (counts > 0).sum(axis=1))
    np.testing.assert_array_equal(activity.partners, (counts + counts.T > 0).sum(axis=1))

    labels = np.random.default_rng(seed).integers(4, size=log.n_nodes)
    members, values = np.eye(4)[labels], np.column_stack([matrix.forward, matrix.forward > 0])
    expected = [members.T @ table @ members for table in (counts, counts > 0)]
    np.testing.assert_array_equal(matrix.block_sums(labels, 4, values), expected)


def test_a_row_counts_as_the_events_that_it_stands_for():
    frame = random_frame(0, n_nodes=60, n_events=3000)
    log = sharded(frame, 2)

    def counted(each):
        def with_counts(shard):
            return replace(shard, count=np.full(len(shard.time), float(each)))

        return tiled(replace(log, shards=[call(with_counts, shard) for shard in log.shards]), 3)

    matrix = counted(1000)
    np.testing.assert_array_equal(
        dense(matrix, matrix.forward), 1000 * dense_counts(frame, log.ids)
    )
    with pytest.raises(InputError, match="One pair has"):
        counted(2**31)


def test_the_part_within_groups_drops_other_nodes_and_entries():
    matrix = tiled(sharded(random_frame(0, n_nodes=60, n_events=3000)), 6)
    groups = np.where(np.arange(matrix.n_nodes) < 25, -1, np.arange(matrix.n_nodes) % 4 - 1)
    expected = dense(matrix, matrix.forward) * (groups[:, None] == groups)
    part, kept = matrix.within(groups), groups >= 0
    np.testing.assert_array_equal(dense(part, part.forward), expected[kept][:, kept])


def test_tiles_begin_on_bands_of_many_rows(monkeypatch):
    monkeypatch.setattr(build, "BAND_BITS", 3)
    frame = random_frame(0, n_nodes=100, n_events=3000)
    log = sharded(frame)
    matrix = tiled(log, 20)
    assert not (matrix.first_rows[:-1] % 16).any()
    np.testing.assert_array_equal(dense(matrix, matrix.forward), dense_counts(frame, log.ids))


@pytest.mark.parametrize("seed", range(4))
def test_the_largest_component_equals_scipys(seed):
    sender, receiver = np.random.default_rng(seed).integers(300, size=(2, 190))
    frame = pd.DataFrame({"sender": sender, "receiver": receiver, "time": np.arange(190)})
    frame = frame[frame.sender != frame.receiver]
    log = sharded(frame)
    _, component = connected_components(dense_counts(frame, log.ids), directed=False)
    expected = component == np.bincount(component).argmax()
    assert not expected.all()
    np.testing.assert_array_equal(largest_component(tiled(log, 1 + 3 * seed)), expected)
