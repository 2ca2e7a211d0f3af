from collections import Counter
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from scipy.sparse.linalg import svds

from chipdask import simulate
from chipdask.embed import products, spectra
from chipdask.embed.views import Views
from chipdask.engine import Engine
from chipdask.errors import DataWarning
from tests.matrix.tiling import tiled
from tests.shard.frames import COLUMNS, dense_counts, random_frame, sharded

REAL = {
    "enron": ("enron/train_enron.csv", ","),
    "college": ("logs/CollegeMsg.txt.gz", " "),
    "facebook": ("facebook-3582/train_FB_event_mat.csv", ","),
}


def vectors(matrix, chunks, k):
    return np.concatenate(matrix.engine.fetch_all(chunks))[:, :k]


@pytest.mark.parametrize("binary", [False, True])
@pytest.mark.parametrize("name", REAL)
def test_the_svd_agrees_with_scipy_on_real_logs(data, name, binary):
    path, separator = REAL[name]
    frame = pd.read_csv(data / path, sep=separator, names=COLUMNS)
    frame = frame[frame.sender != frame.receiver].astype({"sender": int, "receiver": int})
    log, k = sharded(frame), 10
    ends = tuple(log.ids.get_indexer(frame[end]) for end in COLUMNS[:2])
    counts = sparse.csr_array((np.ones(len(frame)), ends), (log.n_nodes,) * 2)
    left, values, right = svds(counts.sign() if binary else counts, k, random_state=0)

    matrix = tiled(log, 3)
    svd = spectra.paper_spectrum(matrix, binary, k, seed=0).svd
    assert svd.converged
    np.testing.assert_allclose(svd.values[:k], values[::-1], rtol=1e-8)
    ours = vectors(matrix, svd.left, k) / svd.values[:k], vectors(matrix, svd.right, k)
    for mine, theirs in zip(ours, (left, right.T), strict=True):
        np.testing.assert_allclose(np.abs((mine * theirs[:, ::-1]).sum(axis=0)), 1, atol=1e-6)


@pytest.mark.parametrize(("n_nodes", "k"), [(5, 4), (50, 3), (600, 3), (600, 40)])
def test_the_svd_agrees_with_a_dense_one(n_nodes, k):
    frame = random_frame(0, n_nodes=n_nodes, n_events=10 * n_nodes)
    log = sharded(frame)
    svd = spectra.paper_spectrum(tiled(log, 2), False, k, seed=1).svd
    expected = np.linalg.svd(dense_counts(frame, log.ids), compute_uv=False)
    np.testing.assert_allclose(svd.values[:k], expected[:k], rtol=1e-7)


def test_a_matrix_of_low_rank_converges():
    star = pd.DataFrame({"sender": 0, "receiver": np.arange(1, 901), "time": np.arange(900)})
    svd = spectra.paper_spectrum(tiled(sharded(star), 1), False, 3, seed=0).svd
    assert svd.converged
    np.testing.assert_allclose(svd.values[:3], [30, 0, 0], atol=1e-5)


def test_one_very_hot_pair_does_not_drown_the_other_vectors():
    frame = random_frame(0, n_nodes=600, n_events=6000)
    frame = pd.concat([frame, frame.iloc[np.full(300_000, 5)]])
    log = sharded(frame)
    svd = spectra.paper_spectrum(tiled(log, 1), False, 8, seed=0).svd
    expected = np.linalg.svd(dense_counts(frame, log.ids), compute_uv=False)
    assert svd.converged
    np.testing.assert_allclose(svd.values[:8], expected[:8], rtol=1e-4)


def test_an_unconverged_svd_is_reported(monkeypatch):
    goal = spectra.Goal
    monkeypatch.setattr(spectra, "Goal", lambda n, tolerance, most: goal(n, tolerance, 2))
    matrix = tiled(sharded(random_frame(0, n_nodes=600, n_events=6000)), 1)
    with pytest.warns(DataWarning, match="had not converged"):
        spectra.paper_spectrum(matrix, True, 5, seed=0)


@pytest.mark.parametrize("mu", [(8e-4, 5e-5), (2e-5, 5e-4)], ids=["together", "apart"])
def test_outliers_are_the_negative_eigenvalues_of_the_bethe_hessian(mu):
    frame = simulate(n_nodes=600, n_blocks=3, duration=100, mu=mu, undirected=True).to_pandas()
    log = sharded(frame, undirected=True)
    links = np.sign(dense_counts(frame, log.ids, undirected=True))
    degree = links.sum(axis=1)
    r = np.sqrt(degree @ degree / degree.sum() - 1)
    hessians = [np.diag(degree + r**2 - 1) - sign * r * links for sign in (1, -1)]
    negative = sum((np.linalg.eigvalsh(hessian) < 0).sum() for hessian in hessians)
    assert Views(tiled(log, 2), seed=0).outliers("presence", 20).n_outliers == negative == 3


@pytest.mark.parametrize("view", ["presence", "count"])
@pytest.mark.parametrize("small_workers", [False, True])
def test_panels_give_the_same_vectors_and_no_task_sees_a_whole_factor(
    monkeypatch, view, small_workers
):
    matrix = tiled(sharded(random_frame(0, n_nodes=900, n_events=9000)), 6)
    whole = Views(matrix, seed=0).leading(view, 3).svd
    heights, multiply = [], products.kernels.multiply
    if small_workers:
        matrix = replace(matrix, engine=replace(matrix.engine, memory=4000 * 64))
    else:
        monkeypatch.setattr(products, "PANEL_BYTES", 400 * 64)
    monkeypatch.setattr(
        products.kernels, "multiply", lambda *args: heights.append(len(args[4])) or multiply(*args)
    )
    in_panels = Views(matrix, seed=0).leading(view, 3).svd
    assert 0 < max(heights) <= 400
    np.testing.assert_array_equal(in_panels.values, whole.values)
    np.testing.assert_array_equal(*(vectors(matrix, svd.right, 3) for svd in (whole, in_panels)))


def test_each_worker_joins_a_factor_once_beside_one_of_its_own_tiles(monkeypatch):
    matrix = tiled(sharded(random_frame(0, n_nodes=900, n_events=9000)), 6)
    expected = Views(matrix, seed=0).leading("presence", 3).svd
    homes, beside, join = list("abbacc"), [], products._joined
    monkeypatch.setattr(Engine, "homes", lambda self, held: homes)
    monkeypatch.setattr(
        products, "_joined", lambda chunks, tile: beside.append(tile.first) or join(chunks, tile)
    )
    found = Views(matrix, seed=0).leading("presence", 3).svd
    np.testing.assert_array_equal(found.values, expected.values)
    joins = Counter(homes[list(matrix.first_rows).index(first)] for first in beside)
    assert joins == dict.fromkeys("abc", found.n_products)


@pytest.mark.parametrize("view", ["presence", "direction"])
def test_a_large_logs_residuals_are_within_the_tolerance_though_not_measured(monkeypatch, view):
    monkeypatch.setattr(spectra, "SMALL_MATRIX", 0)
    monkeypatch.setattr("chipdask.embed.svd.LENIENCE", 1)
    rng = np.random.default_rng(0)
    sender = rng.integers(3000, size=90_000)
    receiver = 3 * rng.integers(1000, size=len(sender)) + (sender + 1) % 3
    frame = pd.DataFrame({"sender": sender, "receiver": receiver, "time": rng.random(len(sender))})
    matrix, operators, solve = tiled(sharded(frame), 3), [], spectra.truncated_svd
    monkeypatch.setattr(spectra, "truncated_svd", lambda *a: operators.append(a[0]) or solve(*a))
    found = spectra.regular_spectrum(matrix, view, 2, seed=0).svd
    mass = np.concatenate(matrix.engine.fetch_all(operators[0].mass))[:, None]
    back = products.times(operators[0], operators[0].transposed, found.left, 16)
    miss = vectors(matrix, back, 2) / found.values[:2] ** 2 - vectors(matrix, found.right, 2)
    assert found.converged and np.sqrt((mass * miss**2).sum(axis=0)).max() < 0.03
