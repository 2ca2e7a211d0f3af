"""Sums from the tally of kinds by block pair equal those from a pass."""

import numpy as np
import pytest
from dask.callbacks import Callback

from chipdask.dynamics.counts import Counts
from chipdask.matrix import tiles
from tests.matrix.tiling import tiled
from tests.shard.frames import dense_counts, random_frame, sharded


@pytest.fixture(autouse=True)
def tallied_however_small(monkeypatch):
    monkeypatch.setattr(tiles, "ENTRIES_PER_CELL", 1e-6)


def test_only_new_blocks_take_a_pass():
    frame = random_frame(0, n_nodes=60, n_events=3000)
    log = sharded(frame, 2)
    matrix, counts = tiled(log, 3), dense_counts(frame, log.ids, False)
    labels = np.random.default_rng(0).integers(4, size=log.n_nodes)
    moved = np.append((labels[0] + 1) % 4, labels[1:])
    for case, given, k, n_tasks in [
        ("one block", 0 * labels, 1, 0),
        ("first", labels, 4, 3),
        ("renumbered", 3 - labels, 4, 0),
        ("merged", labels // 2, 2, 0),
        ("with empty blocks", 2 * labels, 7, 0),
        ("the same again", labels, 4, 0),
        ("one node moved", moved, 4, 3),
    ]:
        keys, members = [], np.eye(k)[given]
        with Callback(pretask=lambda key, *_, keys=keys: keys.append(key)):
            (sums,) = matrix.block_sums(given, k, matrix.forward[:, None])
        np.testing.assert_array_equal(sums, members.T @ counts @ members, case)
        assert sum(key.startswith("count_kinds") for key in keys) == n_tasks, case


@pytest.mark.parametrize("k", [1, 5])
@pytest.mark.parametrize("kind", [{}, {"undirected": True}, {"two_sided": True}], ids=str)
def test_the_matrix_gives_the_same_counts_as_the_shards(kind, k):
    log = sharded(random_frame(1, n_nodes=60, n_events=3000), 2, **kind)
    labels, matrix = np.arange(log.n_nodes) % k, tiled(log, 2)
    assert matrix.is_tallied(k)
    found, expected = Counts.of_matrix(log, labels, matrix), Counts.of(log, labels)
    for name in ("pairs", "powers", "met"):
        np.testing.assert_array_equal(getattr(found, name), getattr(expected, name), name)
