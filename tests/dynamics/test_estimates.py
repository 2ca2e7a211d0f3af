import dask
import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize

import chipdask
from chipdask.dynamics import maximum_likelihood, newton_kernels, streams
from tests.dynamics import oracle
from tests.rates import Rates

pytestmark = pytest.mark.filterwarnings("ignore::chipdask.DataWarning")


def both(inside, across, k):
    return np.where(np.eye(k, dtype=bool), inside, across)


@pytest.mark.parametrize("method, tolerance", [("paper", 0.1), ("robust", 0.04)])
def test_the_papers_estimation_setting_recovers_its_parameters(method, tolerance):
    mu, alpha, beta = both(0.0011, 0.001, 4), both(0.11, 0.09, 4), both(0.14, 0.16, 4)
    log = chipdask.simulate(n_nodes=200, duration=10_000, mu=mu, m=alpha / beta, beta=beta)
    model = chipdask.CHIP(4, method=method).fit(log.to_pandas())
    assert pd.crosstab(model.labels_, log.blocks).max(axis=1).sum() == 200
    for found, true in ((model.mu_, mu), (model.alpha_, alpha), (model.beta_, beta)):
        np.testing.assert_allclose(found, true, tolerance)
    np.testing.assert_allclose(model.pi_, 0.25)


def test_the_robust_fit_is_the_maximum_of_the_likelihood():
    events = chipdask.simulate(n_nodes=5, duration=100, mu=0.05, m=0.6, beta=2).to_pandas()
    model = chipdask.CHIP(1).fit(events)

    def loss(x):
        rates = Rates.of_chip(*np.exp(x).reshape(3, 1, 1), False)
        return -oracle.by_pair(events, model.labels_, rates).sum()

    best = minimize(loss, np.log([0.05, 0.6, 2]))
    found = [model.mu_.item(), model.m_.item(), model.beta_.item()]
    np.testing.assert_allclose(found, np.exp(best.x), 1e-4)


@pytest.mark.parametrize("kind", [chipdask.CHIP, chipdask.Reciprocal])
def test_the_sample_only_starts_the_search(kind, monkeypatch):
    log = chipdask.simulate(n_nodes=80, duration=500, mu=0.005, m=0.5, reply=0.2, beta=3)
    events = log.to_pandas()
    whole = kind(1).fit(events)
    monkeypatch.setattr(streams, "SAMPLE_EVENTS", 2000)
    monkeypatch.setattr("chipdask.dynamics.reciprocal.choose_decays", lambda _: whole.decays_)
    sampled = kind(1).fit(events)
    assert sampled.log_likelihood_ == pytest.approx(whole.log_likelihood_, abs=0.01)
    np.testing.assert_allclose(sampled.m_, whole.m_, 1e-3)


def test_the_client_searches_a_small_sample_itself(cluster_of, monkeypatch):
    log = chipdask.simulate(n_nodes=80, duration=500, mu=0.005, m=0.5, beta=3)
    monkeypatch.setattr(streams, "SAMPLE_EVENTS", 2000)
    client, trips, found = cluster_of(2), [], []
    get = client.get
    monkeypatch.setattr(client, "get", lambda *args, **how: trips.append(1) or get(*args, **how))
    for most in (streams.FETCHED_EVENTS, 0):
        monkeypatch.setattr(streams, "FETCHED_EVENTS", most)
        trips.clear()
        found.append((chipdask.CHIP(1).fit(log.to_pandas()).m_.item(), len(trips)))
    (here, few), (there, many) = found
    assert here == pytest.approx(there, rel=1e-9)
    assert few <= many - 5


def test_the_passes_that_a_large_log_saves_cost_a_small_part_of_a_standard_error(monkeypatch):
    log = chipdask.simulate(n_nodes=900, n_blocks=2, duration=200, mu=(0.005, 0.001), m=0.6, beta=1)
    events = log.to_pandas()
    exact = chipdask.CHIP().fit(events, blocks=log.blocks)
    monkeypatch.setattr(maximum_likelihood, "LARGE_LOG", 0)
    quick = chipdask.CHIP().fit(events, blocks=log.blocks)
    assert quick.log_likelihood_ == pytest.approx(exact.log_likelihood_, abs=1)
    for name in ("mu", "m", "beta"):
        miss = (quick.block_pairs_[name] - exact.block_pairs_[name]).abs()
        assert 0 < (miss / exact.block_pairs_[f"{name}_se"]).max() < 0.15


@pytest.mark.parametrize("kind", [chipdask.CHIP, chipdask.Reciprocal])
def test_joining_streams_and_dealing_out_rows_change_nothing(kind, monkeypatch):
    log = chipdask.simulate(n_nodes=40, n_blocks=2, duration=300, mu=0.005, m=0.5, reply=0.2)
    events = log.to_pandas()
    plain = kind().fit(events, blocks=log.blocks)
    monkeypatch.setattr("chipdask.shard.build.count_shards", lambda *_: 9)
    monkeypatch.setattr(streams, "HEAVY", 0)
    with dask.config.set(num_workers=3):
        spread = kind().fit(events, blocks=log.blocks)
    pd.testing.assert_frame_equal(spread.block_pairs_, plain.block_pairs_, rtol=1e-6)


@pytest.mark.parametrize("method", ["robust", "paper"])
def test_each_block_pair_finds_its_own_time_scale(method):
    beta = np.array([[1e4, 0.05], [3.0, 200.0]])
    log = chipdask.simulate(n_nodes=80, duration=2000, mu=0.001, m=0.6, beta=beta)
    model = chipdask.CHIP(method=method).fit(log.to_pandas(), blocks=log.blocks)
    np.testing.assert_allclose(model.beta_, beta, 0.1)


def test_the_higher_of_two_peaks_wins():
    parts = [
        chipdask.simulate(n_nodes=40, duration=1000, mu=mu, m=0.6, beta=beta, random_state=seed)
        for seed, (mu, beta) in enumerate([(0.001, 0.1), (0.0006, 1e5)])
    ]
    model = chipdask.CHIP(1).fit(pd.concat([part.to_pandas() for part in parts]))
    assert model.beta_.item() == pytest.approx(1e5, 0.1)


def test_ties_do_not_pull_the_robust_decay():
    events = chipdask.simulate(n_nodes=40, duration=1000, mu=0.001, m=0.6, beta=0.2).to_pandas()
    tied = pd.concat([events, events.sample(frac=0.5, random_state=0)])
    assert chipdask.CHIP(1).fit(tied).beta_.item() == pytest.approx(0.2, 0.25)


def test_a_log_without_bursts_has_m_near_zero():
    log = chipdask.simulate(n_nodes=60, n_blocks=2, duration=1000, mu=(0.01, 0.002))
    for kind in (chipdask.CHIP, chipdask.Reciprocal, chipdask.Poisson):
        model = kind().fit(log.to_pandas(), blocks=log.blocks)
        np.testing.assert_allclose(model.mu_, both(0.01, 0.002, 2), 0.12)
        assert model.m_.max() < 0.12


def test_replies_are_told_from_self_excitation():
    reply = np.array([[0.1, 0.5], [0.0, 0.3]])
    log = chipdask.simulate(n_nodes=100, duration=1000, mu=0.002, m=0.3, reply=reply, beta=1.5)
    model = chipdask.Reciprocal().fit(log.to_pandas(), blocks=log.blocks)
    np.testing.assert_allclose(model.reply_weights_.sum(axis=2), reply, atol=0.04)
    np.testing.assert_allclose(model.self_weights_.sum(axis=2), 0.3, atol=0.04)
    np.testing.assert_allclose(model.beta_, 1.5, 0.4)
    again = chipdask.Reciprocal().fit(model.simulate(random_state=1).to_pandas(), model.labels_)
    np.testing.assert_allclose(again.m_, model.m_, atol=0.06)


def test_small_blocks_different_rates_are_not_taken_for_slow_bursts():
    rates = {"mu": (0.15, 0.01), "m": 0.4, "reply": 0.2, "beta": 100}
    log = chipdask.simulate(n_nodes=100, n_blocks=20, duration=20, **rates)
    model = chipdask.Reciprocal().fit(log.to_pandas(), blocks=log.blocks)
    assert np.diag(model.m_).mean() == pytest.approx(0.6, abs=0.05)


def test_empty_block_pairs_are_floored_by_the_paper_and_shrunk_otherwise():
    log = chipdask.simulate(n_nodes=30, duration=100, mu=[[0.02, 0.02], [0, 0.02]], m=0.5)
    events = log.to_pandas()
    paper = chipdask.CHIP(method="paper").fit(events, log.blocks)
    assert paper.block_pairs_["degenerate"].tolist() == [False, False, True, False]
    assert (paper.mu_[1, 0], paper.m_[1, 0]) == (1e-10 / paper.duration_, 0)
    robust = chipdask.CHIP().fit(events, log.blocks)
    assert 0.5 < robust.mu_[1, 0] * 225 * 100 < 10
    assert robust.m_[1, 0] == pytest.approx(0.5, abs=0.1)


def test_a_small_tight_group_keeps_its_own_rate():
    mu = np.array([[1e-6, 1e-6], [1e-6, 1e-2]])
    log = chipdask.simulate(n_nodes=2005, pi=(400, 1), duration=1000, mu=mu, m=0.5)
    assert chipdask.CHIP().fit(log.to_pandas(), log.blocks).mu_[1, 1] == pytest.approx(1e-2, 0.2)


def test_the_counts_only_fit_uses_the_moments():
    events = chipdask.simulate(n_nodes=30, duration=100, mu=0.01, m=0.5).to_pandas()
    model = chipdask.CHIP(1, method="paper", counts_only=True).fit(events)
    counts = events.groupby(["sender", "receiver"]).size().to_numpy()
    counts = np.pad(counts, (0, 30 * 29 - len(counts)))
    mean, variance = counts.mean(), counts.var(ddof=1)
    assert model.m_.item() == pytest.approx(1 - np.sqrt(mean / variance))
    assert model.mu_.item() == pytest.approx(np.sqrt(mean**3 / variance) / model.duration_)
    assert np.isnan([model.beta_.item(), model.log_likelihood_]).all()
    with pytest.raises(chipdask.InputError, match="counts-only"):
        model.simulate()


def test_local_search_raises_the_block_hawkes_likelihood_and_refuses_large_logs():
    small = chipdask.simulate(n_nodes=30, n_blocks=3, duration=100, mu=(0.004, 0.002), m=0.6)
    spectral, searched = (
        chipdask.BHM(3, local_search=search).fit(small.to_pandas()) for search in (False, True)
    )
    assert searched.log_likelihood_ > spectral.log_likelihood_ + 1
    large = chipdask.simulate(n_nodes=600, n_blocks=2, duration=10, mu=0.001).to_pandas()
    with pytest.raises(chipdask.InputError, match="at most 500 nodes"):
        chipdask.BHM(2, local_search=True).fit(large)
    with pytest.warns(chipdask.DataWarning, match="spectral only"):
        chipdask.BHM(2).fit(large)


@pytest.mark.parametrize("seed", range(20))
def test_a_box_step_solves_its_quadratic_programme(seed):
    rng = np.random.default_rng(seed)
    root, slope = rng.normal(size=(6, 6)), rng.normal(size=6) * 3
    information = root @ root.T + 0.01 * np.eye(6)
    low, high = -rng.random(6), rng.random(6)
    (step,) = newton_kernels.box_steps(slope[None], information[None], low[None], high[None])

    def loss(x):
        return x @ information @ x / 2 - slope @ x

    assert ((low <= step) & (step <= high)).all()
    assert loss(step) <= minimize(loss, 0 * low, bounds=np.column_stack([low, high])).fun + 1e-9


def test_an_estimate_at_its_bound_is_flagged():
    quickening = pd.DataFrame({"sender": 0, "receiver": 1, "time": np.log(np.arange(1.0, 400))})
    with pytest.warns(chipdask.DataWarning, match="m is at its bound"):
        model = chipdask.CHIP(1).fit(quickening)
    assert model.m_[0, 0] == pytest.approx(0.9999)
    assert model.block_pairs_[["at_bound", "degenerate"]].all(axis=None)


@pytest.mark.parametrize("kind", [chipdask.CHIP, chipdask.Reciprocal, chipdask.BHM])
def test_a_search_that_runs_out_of_passes_says_so(kind, monkeypatch):
    events = chipdask.simulate(n_nodes=20, duration=300, mu=0.005, m=0.5).to_pandas()
    assert kind(1).fit(events).block_pairs_["converged"].all()
    monkeypatch.setattr("chipdask.dynamics.newton.MOST_PASSES", 1)
    with pytest.warns(chipdask.DataWarning, match="ran out of passes"):
        assert not kind(1).fit(events).block_pairs_["converged"].any()


def test_a_billion_counted_events_take_no_row_each():
    rows = pd.DataFrame({"sender": [0, 1, 2] * 4, "receiver": [1, 2, 0] * 4, "time": range(12)})
    log = chipdask.read_events(rows.assign(n=10**8), count="n")
    for kind in (chipdask.CHIP, chipdask.Reciprocal, chipdask.Adaptive):
        model = kind(1).fit(log)
        assert model.n_events_ == 12 * 10**8 and np.isfinite(model.log_likelihood_)
    with pytest.raises(chipdask.InputError, match="one by one"):
        chipdask.CHIP(1, method="paper").fit(log)
