import numpy as np
import pytest
from sklearn.metrics import adjusted_rand_score

from chipdask import simulate
from chipdask.assign.dense.count_model import CountModel
from chipdask.assign.dense.merging import merge_blocks
from chipdask.assign.dense.refine import refine
from chipdask.assign.dense.splitting import split_blocks
from tests.matrix.tiling import tiled
from tests.shard.frames import sharded


@pytest.fixture(scope="module", params=[(False, False), (True, False), (False, True)])
def world(request):
    undirected, by_volume = request.param
    rates = {"mu": (2e-3, 2e-4), "m": (0.7, 0.4), "undirected": undirected}
    simulation = simulate(n_nodes=400, n_blocks=4, duration=100, **rates)
    log = sharded(simulation.to_pandas(), undirected=undirected)
    matrix = tiled(log, 2)
    return matrix, CountModel(matrix, by_volume), simulation.blocks[log.ids].to_numpy(np.int32)


def test_refinement_mends_labels_of_which_half_are_random(world):
    matrix, model, truth = world
    rng = np.random.default_rng(0)
    start = np.where(rng.random(400) < 0.5, rng.integers(4, size=400), truth)
    refined = refine(matrix, start, model, seed=0)
    assert adjusted_rand_score(truth, refined.labels) > 0.98
    assert refined.log_likelihood > refine(matrix, start, model, 0, sweeps=1).log_likelihood


def test_refinement_empties_no_block(world):
    matrix, model, truth = world
    assert set(refine(matrix, np.append([4, 5, 5], truth[3:]), model, 0).labels) == set(range(6))


def test_merging_rejoins_blocks_cut_at_random(world):
    matrix, model, truth = world
    pieces = 3 * truth + np.random.default_rng(0).integers(3, size=400)
    assert adjusted_rand_score(truth, merge_blocks(matrix, model, pieces, 4)) == 1


def test_splitting_parts_blocks_that_were_lumped(world):
    matrix, model, truth = world
    halves = split_blocks(matrix, model, truth // 2, 2, np.random.default_rng(0))
    assert adjusted_rand_score(truth, halves) > 0.98
