import math
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import chipdask
from chipdask.dynamics import hawkes, hawkes_kernels, reciprocal, streams
from chipdask.dynamics.counts import Counts
from chipdask.dynamics.streams import Streams
from chipdask.intensity import trace_kernels
from chipdask.shard import build, shard_log
from tests.dynamics import oracle
from tests.rates import Rates

pytestmark = pytest.mark.filterwarnings("ignore::chipdask.DataWarning")


def random_log(seed):
    """Unsorted, with hot pairs, runs longer than a kernel's piece, and often many ties."""
    rng = np.random.default_rng(seed)
    n, size = rng.integers(3, 9), rng.choice([12, 150, 1400])
    ends = rng.choice(n, (size, 2), p=rng.dirichlet(np.full(n, 0.5 if size > 12 else 9)))
    time = rng.uniform(0, 50, size).round(rng.choice([0, 1, 9]))
    events = pd.DataFrame({"sender": ends[:, 0], "receiver": ends[:, 1], "time": time})
    events.loc[:1] = [[0, 1, 0.0], [2, 0, 50.0]]
    return events.query("sender != receiver"), rng


def prepared(seed, undirected):
    events, rng = random_log(seed)
    log = shard_log(chipdask.read_events(events), undirected)
    k = min(int(rng.integers(1, 4)), log.n_nodes)
    labels = rng.permutation(np.arange(log.n_nodes) % k)
    return events, rng, log, labels, Counts.of(log, labels)


@pytest.fixture(autouse=True)
def several_shards(monkeypatch):
    monkeypatch.setattr(build, "SHARD_EVENTS", 100)
    monkeypatch.setattr(build, "SMALLEST_SHARD", 50)


@pytest.mark.parametrize("undirected", [False, True])
@pytest.mark.parametrize("model, method", [("chip", "robust"), ("chip", "paper"), ("bhm", "paper")])
@pytest.mark.parametrize("seed", range(10))
def test_one_decay_equals_the_obvious_likelihood(seed, model, method, undirected):
    events, rng, log, labels, counts = prepared(seed, undirected)
    cells = counts.k**2
    mu, m, beta = (
        10 ** rng.uniform(-6, 0, cells),
        rng.random(cells),
        10 ** rng.uniform(-4, 4, cells),
    )
    rates = Rates.of_chip(*(counts.table.square(x) for x in (mu, m, beta)), undirected)
    intensity = replace(rates, merged=model == "bhm").intensity(labels)
    named = pd.Series(labels, log.ids)
    if model == "bhm":
        expected = oracle.merged(events, named, rates)
    else:
        expected = oracle.by_pair(events, named, rates, strict=method == "robust").sum()
    found = intensity.log_likelihood(intensity.given(log), ties_excite=method == "paper")
    assert found == pytest.approx(expected, 1e-11)


@pytest.mark.parametrize("undirected", [False, True])
@pytest.mark.parametrize("seed", range(10))
def test_the_bank_equals_the_obvious_likelihood(seed, undirected):
    events, rng, log, labels, counts = prepared(seed, undirected)
    cells, decays = counts.k**2, np.array([0.003, 0.4, 70.0])
    own, reply = rng.random((2, cells, 3)) / 4
    parts = (
        10 ** rng.uniform(-6, 0, cells),
        np.tile(decays, (cells, 1)),
        own,
        reply * (not undirected),
    )
    rates = Rates(*(counts.table.square(x) for x in parts), undirected)
    expected = oracle.by_pair(events, pd.Series(labels, log.ids), rates).sum()
    intensity = rates.intensity(labels)
    found = intensity.log_likelihood(intensity.given(log))
    assert found == pytest.approx(expected, 1e-11)


@pytest.mark.parametrize(
    "kind", [chipdask.CHIP, chipdask.Reciprocal, chipdask.Poisson, chipdask.BHM]
)
@pytest.mark.parametrize("method", ["robust", "paper"])
@pytest.mark.parametrize("held", [True, False])
@pytest.mark.parametrize("seed", range(3))
def test_a_fit_reports_the_likelihood_of_its_parameters(seed, held, method, kind, monkeypatch):
    monkeypatch.setattr(streams, "HELD_EVENTS", 10**6 * held)
    monkeypatch.setattr(streams, "SAMPLE_EVENTS", 50)
    monkeypatch.setattr(streams, "SAMPLE_EVENTS_EACH", 50)
    events, _ = random_log(seed)
    model = kind(method=method).fit(events, blocks=pd.Series(np.arange(9) % 2))
    rates = Rates.of(model._result)
    if kind is chipdask.BHM:
        expected = oracle.merged(events, model.labels_, rates)
    else:
        strict = not (kind is chipdask.CHIP and method == "paper")
        expected = oracle.by_pair(events, model.labels_, rates, strict).sum()
    assert model.log_likelihood_ == pytest.approx(expected, 1e-7)


@pytest.mark.parametrize("replies", [False, True])
@pytest.mark.parametrize("seed", range(4))
def test_slopes_curvature_and_spread_match_differences(seed, replies):
    events, _ = random_log(seed)
    log = shard_log(chipdask.read_events(events))
    labels, cell = np.zeros(log.n_nodes, int), np.zeros(1, int)
    laid = Streams.of(Counts.of(log, labels), replies=replies)
    if replies:
        surface, start = reciprocal.Surface(laid, np.array([0.1, 3.0])), [-3, 0.2, 0.1, 0.1, 0.05]
        at = surface.at

        def rates_at(x):
            arrays = (np.reshape(v, (1, 1, 2)) for v in (surface.decays, x[1:3], x[3:]))
            return Rates(np.exp(x[:1, None]), *arrays)
    else:
        start = np.log([0.05, 0.5, 0.7])

        def at(cells, x):
            return hawkes.Surface(laid).at(cells, x, hawkes_kernels.SPREAD)

        def rates_at(x):
            return Rates.of_chip(*np.exp(x).reshape(3, 1, 1), False)

    x, step = np.array(start), 1e-5
    local, moves = at(cell, x[None]), step * np.eye(len(x))

    def pairs(x):
        return oracle.by_pair(events, pd.Series(labels, log.ids), rates_at(x))

    scores = pd.DataFrame([(pairs(x + h) - pairs(x - h)) / (2 * step) for h in moves]).T
    scores = scores.groupby([min(pair) * 100 + max(pair) for pair in scores.index]).sum().to_numpy()
    np.testing.assert_allclose(local.slope[0], scores.sum(axis=0), 1e-5, 1e-6)
    np.testing.assert_allclose(local.spread[0], np.cov(scores.T) * (len(scores) - 1), 1e-5, 1e-5)
    changes = [at(cell, (x + h)[None]).slope - at(cell, (x - h)[None]).slope for h in moves]
    curvature = np.vstack(changes) / (2 * step)
    # In log mu and log m, a slope that would bend the wrong way is left out.
    left_out = np.maximum(local.slope[0], 0) * (np.arange(len(x)) < (1 if replies else 2))
    np.testing.assert_allclose(np.diag(left_out) - curvature, local.information[0], 1e-5, 1e-5)


def test_the_vector_exponential_matches_the_librarys():
    for x in np.concatenate([[0, 1e-300], np.geomspace(1e-12, 199.9, 3000)]):
        assert trace_kernels.fade(x) == pytest.approx(math.exp(-x), rel=2e-14, abs=0)
    assert trace_kernels.fade(trace_kernels.FADED) == 0
