import numpy as np
import pytest
from scipy.linalg import expm

from chipdask.engine import InlineEngine
from chipdask.forecast.cascades import COVARIANCE, HAZARD, MEAN, VARIANCE, Cascades
from chipdask.intensity import BlockPairs
from tests.rates import Rates
from tests.worlds import GROWING, RATES, futures


def respond(rates, horizon):
    """By block pair: a silent pair's statistics and a pending child's. And whether any was held."""
    pairs, shape = BlockPairs(rates.n_blocks, rates.undirected), (rates.mu.size, rates.own.shape[2])
    weights = np.stack([rates.own.reshape(shape), rates.reply.reshape(shape)], axis=1)
    found = Cascades.of(pairs, rates.decays.reshape(shape), weights, horizon, InlineEngine())
    of_start, pending = (pairs.square(x[found.kind]) for x in (found.of_start, found.of_child))
    starts = np.dstack([rates.mu, rates.mu.T * (not rates.undirected)]) * horizon
    return np.einsum("abw,abws->abs", starts, of_start), pending, np.array(found.held)


def chip(m, beta):
    return Rates.of_chip(np.ones((1, 1)), np.full((1, 1), m), np.full((1, 1), beta), False)


@pytest.mark.parametrize("rates", [*RATES.values(), GROWING], ids=[*RATES, "growing"])
def test_statistics_match_drawn_cascades(rates):
    horizon, sent, returned = 12.0, np.array([0.001, 3.0]), np.array([0.002, 0.5, 20.0])
    returned = returned[:0] if rates.undirected else returned
    silent, pending, damped = respond(rates, horizon)
    found = silent[0, 1].copy()
    for way, (cell, same, other) in enumerate([((0, 1), sent, returned), ((1, 0), returned, sent)]):
        for q, decay in enumerate(rates.decays[cell]):
            children = rates.own[cell][q] * np.exp(-decay * same).sum()
            children += rates.reply[cell][q] * np.exp(-decay * other).sum()
            found += children * pending[0, 1, way, q]

    counts = futures(rates, 0, 1, sent, returned, horizon, 120_000)
    there = counts[:, 0]
    drawn = [-np.log(np.mean(there == 0)), there.mean(), there.var()]
    drawn.append(np.cov(there, counts.sum(axis=1))[0, 1])
    assert found == pytest.approx(drawn, rel=0.04)
    assert not damped.any()


@pytest.mark.parametrize("horizon", [1e-6, 0.3, 40.0])
@pytest.mark.parametrize("rates", [RATES["reciprocal"], GROWING])
def test_means_match_the_matrix_exponential(rates, horizon):
    # The state: pending children each way at each decay, the count this way, and a constant 1.
    cells, n = [(0, 1), (1, 0)], rates.decays.shape[2]
    intensity = np.zeros((2, 2 * n + 2))
    for way, cell in enumerate(cells):
        intensity[way, way * n : (way + 1) * n] = rates.decays[cell]
        intensity[way, -1] = rates.mu[cell]
    flow = np.zeros((2 * n + 2, 2 * n + 2))
    for way, cell in enumerate(cells):
        flow[way * n : (way + 1) * n] = np.outer(rates.own[cell], intensity[way])
        flow[way * n : (way + 1) * n] += np.outer(rates.reply[cell], intensity[1 - way])
    flow[: 2 * n, : 2 * n] -= np.diag(intensity.sum(axis=0)[: 2 * n])
    flow[-2] = intensity[0]
    exact = expm(flow * horizon)[-2]

    silent, pending, _ = respond(rates, horizon)
    assert silent[0, 1, MEAN] == pytest.approx(exact[-1], rel=2e-3)
    assert pending[0, 1, ..., MEAN].ravel() == pytest.approx(exact[: 2 * n], rel=3e-3)


@pytest.mark.parametrize("m", [0.0, 0.5, 0.98])
def test_a_long_window_has_the_stationary_moments(m):
    silent = respond(chip(m, 1e9), 1.0)[0][0, 0]
    assert silent[[HAZARD, MEAN]] == pytest.approx([1, 1 / (1 - m)], rel=1e-4)
    assert silent[[VARIANCE, COVARIANCE]] == pytest.approx([(1 - m) ** -3] * 2, rel=1e-4)


@pytest.mark.parametrize(("m", "beta"), [(1.5, 100.0), (1.01, 1e9), (40.0, 1.0)])
def test_explosive_weights_are_held_and_flagged(m, beta):
    silent, pending, damped = respond(chip(m, beta), 1.0)
    assert damped.all()
    assert np.isfinite(pending).all() and (pending >= 0).all()
    assert 1 < silent[0, 0, MEAN] < silent[0, 0, VARIANCE] < np.inf
