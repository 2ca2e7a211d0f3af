import sys

import dask
import numpy as np
import pandas as pd
import pytest
from dask.callbacks import Callback
from sklearn.metrics import adjusted_rand_score

from chipdask import simulate
from chipdask.assign import distributed_kmeans, kmeans
from chipdask.assign.blocks import BlockFinder, by_falling_size
from chipdask.cluster import connect
from chipdask.embed import products
from chipdask.matrix import count_matrix
from chipdask.shard import build
from jobs.bench.workloads import town
from tests.matrix.tiling import tiled
from tests.shard.frames import COLUMNS, dense_counts, events_of, random_frame, rows, sharded

METHODS = ["robust", "paper", "regular"]


def labels_of(frame, k, method="robust", parts=1, n_tiles=1, seed=0):
    log = sharded(frame, parts)
    return pd.Series(BlockFinder(tiled(log, n_tiles), method, False, seed).find(k).labels, log.ids)


def shortest(frame, n_tiles):
    return (
        BlockFinder(tiled(sharded(frame, 3), n_tiles), "robust", False, 0).shortest(999)[0].labels
    )


def log_of(sender, receiver):
    frame = pd.DataFrame({"sender": sender, "receiver": receiver})
    return frame.assign(time=np.arange(len(frame)))


@pytest.fixture(scope="module")
def planted():
    return simulate(n_nodes=500, n_blocks=3, duration=100, mu=(1e-3, 2.5e-4), m=0.3)


@pytest.mark.parametrize("method", METHODS)
def test_blocks_depend_on_nothing_but_the_events_and_the_seed(planted, method):
    frame = planted.to_pandas()
    expected = labels_of(frame, 3, method)
    assert adjusted_rand_score(planted.blocks[expected.index], expected) > 0.5
    shuffled = frame.sample(frac=1, random_state=0).astype({"sender": str, "receiver": str})
    with dask.config.set(num_workers=3):
        found = labels_of(shuffled, 3, method, parts=7, n_tiles=3)
    assert found.index.tolist() == expected.index.astype(str).tolist()
    np.testing.assert_array_equal(found, expected)


def test_earlier_blocks_are_kept_only_while_they_fit_about_as_well():
    # Four equal groups can be paired off in three ways that are about as likely.
    log = simulate(n_nodes=400, n_blocks=4, duration=100, mu=(0.005, 0.0002), m=0.3)
    shards = sharded(log.to_pandas())
    finder = BlockFinder(count_matrix(shards), "robust", False, 0)
    groups = log.blocks[shards.ids].to_numpy()
    for partner in (1, 2, 3):
        earlier = np.isin(groups, [0, partner]).astype(np.int32)
        assert adjusted_rand_score(earlier, finder.find(2, earlier).labels) == 1
    stale = np.array([0, 0, 1, 2], np.int32)[groups]
    stale[(groups == 3) & (np.arange(400) % 2 == 0)] = 3
    assert adjusted_rand_score(groups, finder.find(4, stale).labels) == 1


ODD_LOGS = {
    "two nodes": log_of([0, 0, 1], [1, 1, 0]),
    "a path": log_of(range(6), range(1, 7)),
    "a star": log_of([0] * 9, range(1, 10)),
    "lone pairs": log_of(range(0, 12, 2), range(1, 12, 2)),
    "all pairs once": log_of(*np.nonzero(1 - np.eye(7))),
    "one hot pair": log_of([0] * 500 + [1, 2, 3], [1] * 500 + [2, 3, 0]),
    "a large star": log_of(range(1, 500), [0] * 499),
    "many lone pairs": log_of(range(0, 500, 2), range(1, 500, 2)),
}


@pytest.mark.filterwarnings("error::RuntimeWarning", "ignore::chipdask.errors.DataWarning")
@pytest.mark.parametrize("undirected", [False, True])
@pytest.mark.parametrize("method", ["robust", "paper"])
@pytest.mark.parametrize("name", ODD_LOGS)
def test_odd_logs_give_k_blocks_by_falling_size(name, method, undirected):
    matrix = count_matrix(sharded(ODD_LOGS[name], undirected=undirected))
    finder, n = BlockFinder(matrix, method, False, 0), matrix.n_nodes
    for k in {1, 2, n - 1, n} if n < 20 else {3}:
        sizes = np.bincount(finder.find(k).labels)
        assert len(sizes) == k
        assert sizes.tolist() == sorted(sizes, reverse=True)
        assert sizes.min() > 0
    assert 1 <= finder.bethe_hessian(5)[0] <= 2
    assert finder.shortest(n)[0].labels.max() <= 1
    assert 1 <= finder.eigengap(min(5, n))[0] <= min(5, n)


def test_components_become_blocks():
    mu = np.diag([1e-3, 2e-3, 4e-3, 8e-3])
    simulation = simulate(n_nodes=450, duration=100, mu=mu, m=0.5, pi=[8, 4, 2, 1])
    labels = labels_of(simulation.to_pandas(), 4)
    assert adjusted_rand_score(simulation.blocks[labels.index], labels) == 1


def test_equal_blocks_are_numbered_by_their_first_node():
    assert by_falling_size(np.array([2, 0, 1, 1, 0, 2, 1])).tolist() == [1, 2, 0, 0, 2, 1, 0]


@pytest.mark.parametrize("rates", [{}, {"m": 0.9}, {"m": 0.3, "reply": 0.5}, {"undirected": True}])
@pytest.mark.parametrize(("n", "degree"), [(20, 3), (100, 30), (100, 400), (2000, 1), (2000, 8)])
def test_auto_finds_one_block_where_there_is_no_structure(n, degree, rates):
    frame = simulate(n_nodes=n, duration=100, mu=degree / n / 100, beta=2, **rates).to_pandas()
    matrix = count_matrix(sharded(frame, undirected="undirected" in rates))
    assert BlockFinder(matrix, "robust", False, 0).bethe_hessian(50)[0] == 1
    assert not BlockFinder(matrix, "robust", False, 0).shortest(n)[0].labels.any()


def test_auto_sees_blocks_in_which_every_pair_is_active_and_keeps_to_its_limit():
    frame = simulate(n_nodes=400, n_blocks=20, duration=100, mu=(0.1, 0.005), m=0.6).to_pandas()
    finder = BlockFinder(count_matrix(sharded(frame)), "robust", False, 0)
    assert finder.bethe_hessian(7)[0] == 7
    k, evidence = finder.bethe_hessian(50)
    assert k == 20 > evidence["blocks_by_view"]["presence"]
    assert (np.array(evidence["singular_values"]) > evidence["threshold"]).sum() == 20


@pytest.mark.parametrize("method", ["robust", "paper"])
def test_the_eigengap_finds_clear_blocks(method):
    frame = simulate(n_nodes=200, n_blocks=5, duration=100, mu=(0.02, 0.001), m=0.3).to_pandas()
    assert BlockFinder(count_matrix(sharded(frame)), method, False, 0).eigengap(20)[0] == 5


@pytest.mark.parametrize("seed", range(5))
def test_the_paper_method_gives_the_papers_enron_blocks(data, seed):
    files = [data / f"enron/{part}_enron.csv" for part in ("train", "test")]
    frame = pd.concat([pd.read_csv(file, names=COLUMNS) for file in files])
    frame = frame.astype({"sender": int, "receiver": int})
    labels = labels_of(frame, 2, "paper", seed=seed)
    members = np.eye(2)[labels]
    events = members.T @ dense_counts(frame, labels.index) @ members
    assert members.sum(axis=0).tolist() == [76, 66]
    # Two nodes lie outside both singular vectors, so rounding error placed them in the paper. They
    # tip one borderline node, which has 12 events.
    np.testing.assert_allclose(events, [[965, 572], [1038, 1425]], atol=12)


def count_tasks(work):
    keys = []
    with Callback(pretask=lambda key, graph, state: keys.append(key)):
        work()
    return keys


@pytest.mark.parametrize("method", ["robust", "paper"])
def test_tasks_grow_with_the_tiles_and_not_with_k(method):
    def tasks(k, n_tiles):
        rates = {"mu": (0.004 * k, 2e-4), "m": 0.2}
        log = sharded(simulate(n_nodes=720, n_blocks=k, duration=100, **rates).to_pandas())
        finder = BlockFinder(tiled(log, n_tiles), method, False, 0)
        return len(count_tasks(lambda: finder.find(k)))

    few = tasks(24, 2)
    assert few < 1000
    assert tasks(48, 2) < 2 * few
    assert tasks(24, 8) < 4 * few


def test_a_clear_large_log_takes_a_few_passes_over_the_matrix():
    simulation = simulate(n_nodes=20_000, n_blocks=10, duration=100, mu=(7e-5, 3e-6))
    finder = BlockFinder(tiled(sharded(simulation.to_pandas()), 2), "robust", False, 0)
    names = pd.Series([key.rsplit("-", 1)[0] for key in count_tasks(lambda: finder.find(10))])
    passes = names.value_counts() / 2
    assert passes["product"] <= 16
    assert passes["vote_tile"] + passes["count_kinds"] + passes.get("block_sums", 0) <= 10


def through_dask_ml(monkeypatch, frame, method="paper"):
    """A method's blocks, with an embedding that counts as too large to gather."""
    from dask_ml.cluster import KMeans

    shapes, fit = [], KMeans.fit
    monkeypatch.setattr(KMeans, "fit", lambda self, x: shapes.append(x.numblocks) or fit(self, x))
    monkeypatch.setattr(kmeans, "SAMPLE_ROWS", 100)
    monkeypatch.setattr(kmeans, "LOCAL_VALUES", 100)
    labels = labels_of(frame, 3, method, parts=3, n_tiles=3)
    assert set(shapes) == {(3, 1)}
    return labels


@pytest.mark.parametrize("method", METHODS)
def test_dask_ml_finishes_a_large_embedding(planted, monkeypatch, method):
    frame = planted.to_pandas()
    expected = labels_of(frame, 3, method)
    assert adjusted_rand_score(expected, through_dask_ml(monkeypatch, frame, method)) > 0.97


@pytest.mark.slow
class TestOnTwoProcesses:
    @pytest.fixture(scope="class")
    @classmethod
    def on_threads(cls, planted):
        frame = planted.to_pandas()
        return frame, {method: labels_of(frame, 3, method) for method in METHODS}

    @pytest.fixture(scope="class")
    @classmethod
    def searched(cls):
        frame = town(6000, 40, 90_000, 0.7, seed=0).to_pandas()
        return frame, shortest(frame, 2)

    @pytest.fixture(scope="class", autouse=True)
    @classmethod
    def client(cls, on_threads, searched):
        with connect(workers=2) as client:
            yield client

    @pytest.mark.parametrize("n_tiles", [1, 3])
    @pytest.mark.parametrize("method", METHODS)
    def test_blocks_are_those_found_on_threads(self, on_threads, method, n_tiles):
        frame, expected = on_threads
        pd.testing.assert_series_equal(labels_of(frame, 3, method, 4, n_tiles), expected[method])

    @pytest.mark.parametrize("n_tiles", [1, 4])
    def test_the_search_in_panels_finds_what_threads_do(self, searched, monkeypatch, n_tiles):
        frame, expected = searched
        monkeypatch.setattr(products, "PANEL_BYTES", 4000 * 64)
        np.testing.assert_array_equal(shortest(frame, n_tiles), expected)

    @pytest.mark.parametrize("fetched", [True, False])
    def test_dask_ml_finishes_a_large_embedding(self, client, on_threads, monkeypatch, fetched):
        frame, expected = on_threads
        if not fetched:
            monkeypatch.setattr(distributed_kmeans, "FETCHED_BYTES", 0)
        assert adjusted_rand_score(expected["paper"], through_dask_ml(monkeypatch, frame)) > 0.97
        imported = client.run(lambda: "dask_ml" in sys.modules)
        assert any(imported.values()) != fetched

    @pytest.mark.parametrize(("n_shards", "kind"), [(128, "huge"), (129, "text")])
    def test_no_row_is_lost_in_many_shards(self, client, monkeypatch, n_shards, kind):
        monkeypatch.setattr(build, "count_shards", lambda n_events, slots: n_shards)
        frame = random_frame(0, kind, n_nodes=300, n_events=5000)
        log = sharded(frame, parts=5)
        assert (log.engine.client, len(log.shards)) == (client, n_shards)
        assert rows(events_of(log)) == rows(frame)
        counts = dense_counts(frame, log.ids)
        np.testing.assert_array_equal(tiled(log, 4).activity.sent, counts.sum(axis=1))
