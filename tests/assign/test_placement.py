import numpy as np
import pytest
from scipy import sparse
from sklearn.metrics import adjusted_rand_score

from chipdask import simulate
from chipdask.assign.blocks import BlockFinder
from chipdask.assign.hierarchy import coarse_blocks, merge_order
from chipdask.assign.placement import place
from tests.assign.test_blocks import ODD_LOGS
from tests.matrix.tiling import tiled
from tests.shard.frames import sharded


def test_confidence_is_the_chance_of_being_right():
    simulation = simulate(n_nodes=6000, n_blocks=4, duration=100, mu=(2.4e-5, 3e-6), m=0.5)
    log = sharded(simulation.to_pandas())
    matrix, truth = tiled(log, 2), simulation.blocks[log.ids].to_numpy()
    labels = BlockFinder(matrix, "robust", False, 0).find(4).labels
    names = np.array([np.bincount(truth[labels == block]).argmax() for block in range(4)])
    right, found = names[labels] == truth, place(matrix, labels)
    sure = found.confidence > 0.9
    assert right[sure].mean() > 0.95
    assert 0.02 < (~sure).mean() < 0.5
    assert right[~sure].mean() == pytest.approx(found.confidence[~sure].mean(), abs=0.1)
    partners = matrix.activity.partners
    assert found.placed[partners >= 6].all()
    assert not found.placed[partners == 1].any()


def test_one_block_is_certain():
    matrix = tiled(sharded(simulate(n_nodes=30, duration=10, mu=0.01).to_pandas()), 1)
    found = place(matrix, np.zeros(matrix.n_nodes, np.int32))
    assert (found.confidence == 1).all() and found.placed.all()
    assert found.merges.shape == (0, 2)
    assert coarse_blocks(found.merges, 1).tolist() == [0]


@pytest.mark.parametrize("k", [12, 300])
def test_blocks_merge_within_their_regions_first(k):
    region = np.arange(k) % 3
    mean = 0.2 + 20 * (region[:, None] == region) + 5000 * np.eye(k)
    counts = sparse.csr_array(np.random.default_rng(0).poisson(mean))
    merges = merge_order(counts, np.full(k, 50))
    assert sorted(merges[:, 1]) == list(range(1, k))
    assert adjusted_rand_score(region, coarse_blocks(merges, 3)) == 1
    assert coarse_blocks(merges, k).tolist() == list(range(k))


def test_unrelated_blocks_make_coarse_groups_of_like_size():
    sizes = np.rint(5000 * np.arange(1, 2001) ** -0.8)
    merges = merge_order(sparse.diags_array(10 * sizes), sizes)
    coarse = np.bincount(coarse_blocks(merges, 12), sizes)
    assert len(coarse) == 12
    assert coarse.max() < 4 * coarse.min()


@pytest.mark.filterwarnings("error::RuntimeWarning", "ignore::chipdask.errors.DataWarning")
@pytest.mark.parametrize("name", ODD_LOGS)
def test_any_labels_of_an_odd_log_are_described(name):
    matrix = tiled(sharded(ODD_LOGS[name]), 1)
    for k in {2, matrix.n_nodes}:
        found = place(matrix, np.arange(matrix.n_nodes, dtype=np.int32) % k)
        assert ((found.confidence >= 0) & (found.confidence <= 1)).all()
        assert sorted(found.merges[:, 1]) == list(range(1, k))
