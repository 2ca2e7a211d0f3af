import numpy as np
import pandas as pd
import pytest
from scipy import stats

import chipdask
from chipdask.simulation import logs as simulate


def pair_counts(events, n_pairs):
    counts = events.groupby(["sender", "receiver"]).size().to_numpy()
    return np.pad(counts, (0, n_pairs - len(counts)))


@pytest.mark.parametrize("undirected", [False, True])
def test_counts_have_the_long_run_mean_and_variance(undirected):
    log = chipdask.simulate(
        n_nodes=200, duration=1000, mu=0.005, m=0.6, beta=5, undirected=undirected
    )
    events = log.to_pandas()
    if undirected:
        events[["sender", "receiver"]] = np.sort(events[["sender", "receiver"]], axis=1)
    counts = pair_counts(events, 200 * 199 // (1 + undirected))
    assert counts.mean() == pytest.approx(5 / 0.4, 0.015)
    assert counts.var() == pytest.approx(5 / 0.4**3, 0.05)


def test_a_short_window_has_the_finite_time_mean():
    mu, alpha, beta, duration = 0.085, 0.06, 0.08, 64
    log = chipdask.simulate(n_nodes=150, duration=duration, mu=mu, m=alpha / beta, beta=beta)
    lag = mu * alpha * -np.expm1((alpha - beta) * duration) / (beta - alpha) ** 2
    expected = mu * duration / (1 - alpha / beta) - lag
    assert pair_counts(log.to_pandas(), 150 * 149).mean() == pytest.approx(expected, 0.015)


def test_rescaled_gaps_are_exponential():
    events = chipdask.simulate(n_nodes=2, duration=2000, mu=0.3, m=0.6, beta=2).to_pandas()
    times = events.query("sender == 0")["time"].to_numpy()
    spent = [0.3 * t - 0.6 * np.expm1(-2 * (t - times[times < t])).sum() for t in times]
    assert stats.kstest(np.diff(spent), "expon").pvalue > 0.01


def test_a_sparse_log_of_many_nodes_costs_only_its_events():
    events = chipdask.simulate(n_nodes=2_000_000, n_blocks=3, duration=1, mu=1e-9).to_pandas()
    assert len(events) == pytest.approx(4000, 0.06)


def test_files_are_seeded_ordered_and_hold_the_truth(tmp_path, monkeypatch):
    monkeypatch.setattr(simulate, "FILE_ROWS", 2000)
    settings = {"n_nodes": 50, "pi": (3, 2), "duration": 100, "mu": (0.03, 0.01), "m": 0.5}
    log = chipdask.simulate(**settings)
    written = log.to_parquet(tmp_path)
    events = pd.read_parquet(tmp_path)
    assert written == len(events)
    assert len(list(tmp_path.glob("part-*"))) > 3
    assert events["time"].is_monotonic_increasing and (events["sender"] != events["receiver"]).all()
    pd.testing.assert_frame_equal(events, chipdask.simulate(**settings).to_pandas())
    assert not events.equals(chipdask.simulate(**settings, random_state=1).to_pandas())
    truth = pd.read_parquet(tmp_path / "_blocks.parquet").set_index("node")["block"]
    assert truth.value_counts().tolist() == [30, 20] and truth.equals(log.blocks)
    with pytest.raises(chipdask.InputError, match="not an empty folder"):
        log.to_parquet(tmp_path)


@pytest.mark.parametrize(
    "change, message",
    [
        ({"mu": -1}, "not negative"),
        ({"mu": [1, 2, 3]}, "one number, two"),
        ({"beta": 0}, "above 0"),
        ({"duration": 0}, "positive"),
        ({"n_blocks": 11}, "11 blocks over 10 nodes"),
        ({"m": 3}, "keep growing"),
    ],
)
def test_bad_parameters_are_named(change, message, monkeypatch):
    monkeypatch.setattr(simulate, "FILE_ROWS", 2000)
    with pytest.raises(chipdask.InputError, match=message):
        chipdask.simulate(**{"n_nodes": 10, "duration": 100, "mu": 0.1, **change}).to_pandas()
