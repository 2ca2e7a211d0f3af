"""The search by description length, on logs with more blocks than any one spectrum could show."""

import json
from functools import cache

import dask
import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import adjusted_rand_score

from chipdask import simulate
from chipdask.assign import kmeans
from chipdask.assign.blocks import BlockFinder
from chipdask.assign.sparse import tally
from chipdask.assign.sparse.tally import describe_blocks
from chipdask.assign.weighting import Weighting
from chipdask.errors import DataWarning
from chipdask.model.partition import Partitioner
from chipdask.model.settings import Settings
from tests.matrix.tiling import tiled
from tests.shard.frames import sharded

K = 120
FAVOURITES = {
    "together": np.arange(K),
    "avoiding themselves": np.arange(K) ^ 1,
    "around a ring": (np.arange(K) + 1) % K,
    "some of each": np.where(np.arange(K) < K // 2, np.arange(K), np.arange(K) ^ 1),
}


@cache
def many_blocks(name, seed=0, size=60, inside=0.75):
    """Each block writes mostly to its favourite, and some nodes are far busier than others."""
    rng, n = np.random.default_rng(seed), K * size
    activity = np.minimum(1 + rng.pareto(1.5, n), 100)
    sender, anyone = rng.choice(n, (2, 20 * n), p=activity / activity.sum())
    ladder = np.append(0, np.cumsum(activity))
    low, high = (ladder[size * (FAVOURITES[name][sender // size] + end)] for end in (0, 1))
    favourite = np.searchsorted(ladder, rng.uniform(low, high)) - 1
    receiver = np.where(rng.random(len(sender)) < inside, favourite, anyone)
    frame = pd.DataFrame({"sender": sender, "receiver": receiver, "time": rng.random(len(sender))})
    return frame[sender != receiver]


def blocks_of(log, earlier=None, **settings):
    return Partitioner(log, None).blocks(Settings(**settings), earlier)


@pytest.mark.parametrize("name", FAVOURITES)
def test_many_blocks_of_any_habit_are_found_with_no_settings(name):
    log = sharded(many_blocks(name))
    found = blocks_of(log)
    assert found.labels.max() + 1 == pytest.approx(K, rel=0.05)
    assert adjusted_rand_score(log.ids // 60, found.labels) > 0.97
    assert (np.diff(np.bincount(found.labels)) <= 0).all()
    assert {"rule", "view", "singular_values", "threshold"} <= set(found.evidence)
    assert len(json.dumps(found.evidence)) < 1000


def test_hubs_alone_make_no_blocks():
    assert not blocks_of(sharded(many_blocks("together", inside=0.0))).labels.any()


def test_the_search_depends_on_nothing_but_the_events_and_the_seed(monkeypatch):
    frame = many_blocks("some of each")
    expected, _ = BlockFinder(tiled(sharded(frame), 1), "robust", False, 0).shortest(1000)
    monkeypatch.setattr(tally, "BAND_PAIRS", 2000)
    with dask.config.set(num_workers=3):
        matrix = tiled(sharded(frame.sample(frac=1, random_state=0), 7), 5)
        found, _ = BlockFinder(matrix, "robust", False, 0).shortest(1000)
    np.testing.assert_array_equal(found.labels, expected.labels)


def test_dask_ml_finishes_the_start_of_the_default_search(monkeypatch):
    from dask_ml.cluster import KMeans

    chunks, fit = [], KMeans.fit
    monkeypatch.setattr(KMeans, "fit", lambda self, x: chunks.append(x.numblocks) or fit(self, x))
    monkeypatch.setattr(kmeans, "LOCAL_VALUES", 1000)
    log = sharded(many_blocks("together"))
    found, _ = BlockFinder(tiled(log, 3), "robust", False, 0).shortest(1000)
    assert chunks == [(3, 1)]
    assert adjusted_rand_score(log.ids // 60, found.labels) > 0.97


@pytest.mark.parametrize("k", [70, K, 1000])
def test_a_large_k_is_met_exactly_by_unions_or_parts_of_the_true_blocks(k):
    log = sharded(many_blocks("together"))
    labels = blocks_of(log, n_blocks=k).labels
    assert np.bincount(labels).all() and labels.max() + 1 == k
    shared = pd.crosstab(labels, log.ids // 60)
    assert shared.max(axis=int(k > K)).sum() > 0.98 * log.n_nodes


def test_a_limit_is_kept_and_named_only_if_it_binds(recwarn):
    log = sharded(many_blocks("together"))
    assert blocks_of(log, max_blocks=200).labels.max() + 1 < 200
    assert not [w for w in recwarn if "allowed" in str(w.message)]
    with pytest.warns(DataWarning, match="more than the 40 blocks allowed"):
        assert blocks_of(log, max_blocks=40).labels.max() + 1 == 40


def test_earlier_blocks_are_mended_where_the_log_has_changed():
    log = sharded(many_blocks("together"))
    truth = pd.Series(log.ids // 60, log.ids)
    earlier = truth.where(truth != 1, 0).where((truth != 2) | (truth.index % 2 == 0), K)
    labels = blocks_of(log, earlier.sample(frac=0.9, random_state=0)).labels
    assert adjusted_rand_score(truth[truth < 4], labels[truth < 4]) > 0.97


def test_earlier_blocks_steady_a_real_log(data):
    frame = pd.read_csv(
        data / "logs/CollegeMsg.txt.gz", sep=" ", names=["sender", "receiver", "time"]
    )
    before, after = sharded(frame[:-500]), sharded(frame)
    earlier = pd.Series(blocks_of(before).labels, before.ids)

    def agreement(labels):
        return adjusted_rand_score(earlier, pd.Series(labels, after.ids)[earlier.index])

    assert agreement(blocks_of(after, earlier).labels) > max(
        agreement(blocks_of(after).labels), 0.85
    )


@pytest.mark.filterwarnings("ignore::chipdask.errors.DataWarning")
def test_an_answer_does_not_depend_on_what_was_asked_before():
    frame = simulate(n_nodes=600, n_blocks=6, duration=100, mu=(3e-4, 5e-5), m=0.5).to_pandas()
    log = sharded(frame)
    asked = [{"n_blocks": 20}, {}, {"n_blocks": 3}, {"n_blocks": 3, "random_state": 1}]
    asked += [{"n_blocks": 3, "method": "paper"}, {"n_blocks": 3, "model": "bhm"}]
    shared = Partitioner(log, None)
    for settings in asked:
        labels = shared.blocks(Settings(**settings)).labels
        np.testing.assert_array_equal(labels, blocks_of(log, **settings).labels)


@pytest.mark.parametrize("how", [{"method": "paper"}, {"model": "bhm", "local_search": False}])
def test_the_published_methods_take_their_k_from_the_spectrum(how):
    frame = simulate(n_nodes=200, n_blocks=2, duration=100, mu=(0.005, 0.0005), m=0.6).to_pandas()
    found = blocks_of(sharded(frame), **how)
    assert (found.labels.max() + 1, found.evidence["rule"]) == (2, "bethe-hessian")


def test_only_the_block_pairs_that_stand_out_reach_the_client():
    log = sharded(many_blocks("around a ring"))
    matrix, labels = tiled(log, 2), (log.ids // 60).to_numpy(np.int32)
    found = describe_blocks(matrix, Weighting.of(matrix), labels)
    assert len(found.a) < 5 * K
    neighbours = np.isin(found.b - found.a, [1, K - 1])
    assert neighbours.sum() == K and (found.savings[neighbours, :2] > 0).all()


def test_few_blocks_are_tallied_as_many_are(monkeypatch):
    log = sharded(many_blocks("around a ring"))
    matrix, labels = tiled(log, 2), (log.ids // 360).to_numpy(np.int32)
    weighting = Weighting.of(matrix)
    few = describe_blocks(matrix, weighting, labels)
    monkeypatch.setattr(tally, "FEW_BLOCKS", 0)
    monkeypatch.setattr(tally, "_notable", lambda band, margins, inside: band)
    many = describe_blocks(matrix, weighting, labels)
    assert len(few.a) > K // 6
    for name in ("a", "b", "savings"):
        np.testing.assert_array_equal(getattr(few, name), getattr(many, name))
