from dataclasses import replace
from itertools import permutations

import numpy as np
import pandas as pd
import pytest

from chipdask.checks import residuals
from chipdask.checks.kernels import QUANTILES
from chipdask.checks.significance import verdicts
from chipdask.shard import build
from tests.checks.fits import Log, chip, poisson, reciprocal

K = 15
SETTINGS = {
    "dense": (chip(0.004, 0.6, 0.5, K), 8),
    "sparse": (chip(3e-5, 0.85, 0.02, K), 70),
    "undirected": (chip(0.004, 0.6, 0.5, K, undirected=True), 8),
    "reciprocal": (reciprocal(1e-4, K), 40),
    "block hawkes": (chip(0.003, 0.6, 0.5, K, merged=True), 8),
    "poisson": (poisson(0.004, K), 8),
}


def slow_waits(events, rates, n_nodes, duration):
    """Observed and expected events per class, pair by pair from the intensity's definition."""
    edges = np.append(-np.log1p(-QUANTILES), np.inf)
    sums = np.zeros((2, len(edges)))
    times = {pair: rows["time"].to_numpy() for pair, rows in events.groupby(["sender", "receiver"])}
    for i, j in permutations(range(n_nodes), 2):
        cell = i % rates.n_blocks, j % rates.n_blocks
        own, back = (np.sort(times.get(pair, np.zeros(0))) for pair in ((i, j), (j, i)))
        at = np.append(own, duration)
        integral = rates.mu[cell] * at
        for sources, weights in ((own, rates.own[cell]), (back, rates.reply[cell])):
            age = np.maximum(at[:, None] - sources, 0)[..., None]
            integral += (weights * -np.expm1(-rates.decays[cell] * age)).sum(axis=(1, 2))
        sums[:, 0] += len(own) > 0, integral[0]
        waits = np.diff(integral)
        sums[0, 1:] += np.histogram(waits[:-1], edges)[0]
        sums[1, 1:] += np.diff(np.minimum(waits[:, None], edges)).sum(axis=0)
    return sums


@pytest.mark.filterwarnings("ignore::chipdask.errors.DataWarning")
@pytest.mark.parametrize("tied", [False, True])
@pytest.mark.parametrize(
    "rates",
    [
        chip([[0.01, 0.002], [0.004, 0.02]], [[0.7, 0.3], [0.5, 0.2]], [[1, 0.1], [0.02, 3]], 2),
        reciprocal(0.005, 2),
        poisson(0.01, 2),
    ],
)
def test_waits_match_the_definition_with_silent_pairs_and_ties(rates, tied):
    events = Log.drawn(rates, 24, 100).events
    if tied:
        events["time"] = events["time"].round()
    waits = Log(events, 2, 100).check(rates).waits
    assert len(events.groupby(["sender", "receiver"])) < 24 * 23
    expected = slow_waits(events, rates, 24, 100)
    np.testing.assert_allclose(waits[["observed", "expected"]].T, expected, atol=1e-8)


def test_a_merged_block_pair_is_checked_as_one_pair_would_be():
    rates = chip(0.002, 0.5, 2.0, merged=True)
    log = Log.drawn(rates, 10, 1000)
    one = Log(log.events.assign(sender=0, receiver=1), 1, 1000, undirected=True)
    alone = one.check(chip(0.002 * 90, 0.5, 2.0, undirected=True))
    pd.testing.assert_frame_equal(log.check(rates).waits, alone.waits)


@pytest.mark.parametrize(
    "name", [pytest.param(n, marks=[] if n == "sparse" else pytest.mark.slow) for n in SETTINGS]
)
def test_true_rates_pass_at_the_nominal_rate_and_a_wrong_decay_does_not(name):
    rates, size = SETTINGS[name]
    logs = [Log.drawn(rates, K * size, 1000, seed) for seed in range(2)]
    p_values = pd.concat(log.check(rates).residuals["p_value"] for log in logs)
    assert p_values.notna().all()
    assert 0.02 < (p_values < 0.05).mean() < 0.085
    assert 0.42 < (p_values < 0.5).mean() < 0.58
    if name != "poisson":
        wrong = logs[0].check(replace(rates, decays=5 * rates.decays)).residuals
        assert (wrong["p_value"] < 0.05).mean() > 0.95


def test_bursts_reject_a_poisson_model_in_a_sparse_log():
    log = Log.drawn(chip(1e-5, 0.5, 1.0), 300, 1000)
    (row,) = log.check(poisson(len(log.events) / (300 * 299 * 1000))).residuals.itertuples()
    assert row.verdict == "poor"
    assert row.misfit == pytest.approx(0.5, abs=0.05)


def test_a_slight_error_in_a_large_log_is_rejected_but_close():
    log = Log.drawn(chip(0.002, 0.6, 0.5), 200, 1000)
    (row,) = log.check(chip(0.002, 0.6, 0.6)).residuals.itertuples()
    assert row.p_value < 1e-10
    assert row.misfit < 0.05
    assert row.verdict == "close"


def test_verdicts():
    found = verdicts(np.array([np.nan, 0.5, 1e-9, 1e-9]), np.array([np.nan, 0.3, 0.02, 0.3]))
    assert list(found) == ["unchecked", "good", "close", "poor"]


def test_thin_block_pairs_and_counts_only_fits_are_unchecked():
    rates = chip([[0.01, 1e-5], [0, 0.01]], 0.5, 1.0, 2)
    log = Log.drawn(rates, 40, 100)
    assert list(log.check(rates).residuals["verdict"] == "unchecked") == [False, True, True, False]
    untimed = log.check(replace(rates, decays=rates.decays * np.nan))
    assert untimed.residuals["p_value"].isna().all()
    assert not untimed.waits["observed"].any()


@pytest.mark.parametrize("merged", [False, True])
def test_a_sample_keeps_thin_block_pairs_and_ignores_the_sharding(monkeypatch, merged):
    rates = chip([[1e-3, 5e-6], [5e-6, 1e-3]], 0.5, 1.0, 2, merged=merged)
    whole = Log.drawn(rates, 300, 1000)
    monkeypatch.setattr(residuals, "SAMPLE_EVENTS", 10_000)
    sampled = whole.check(rates)
    share = sampled.residuals["n_checked"] / sampled.residuals["n_events"]
    np.testing.assert_allclose(share, [0.11, 1, 1, 0.11], rtol=0.15)
    assert sampled.residuals["p_value"].min() > 0.001
    assert sampled.waits["observed"].sum() == pytest.approx(len(whole.events), rel=0.1)

    monkeypatch.setattr(build, "count_shards", lambda *_: 7)
    split = Log(whole.events.sample(frac=1, random_state=0), 2, 1000)
    assert len(split.log.shards) == 7
    for name, table in vars(split.check(rates)).items():
        pd.testing.assert_frame_equal(table, getattr(sampled, name))
    assert merged or not whole.check(rates, seed=1).waits.equals(sampled.waits)


def test_the_unit_of_time_changes_nothing():
    log = Log.drawn(chip(0.01, 0.5, 1.0, 2), 30, 100)
    scaled = Log(log.events.assign(time=log.events["time"] * 1e6), 2, 1e8)
    before, after = log.check(chip(0.01, 0.5, 1.0, 2)), scaled.check(chip(1e-8, 0.5, 1e-6, 2))
    pd.testing.assert_frame_equal(before.residuals, after.residuals)
    pd.testing.assert_frame_equal(before.pair_counts, after.pair_counts)
