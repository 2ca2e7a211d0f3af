from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from chipdask import read_events
from chipdask.checks.activity import activity_table
from chipdask.checks.binned_matrix import count_bins
from chipdask.shard import shard_log
from tests.checks.fits import Log, chip, poisson, reciprocal

MU = [[0.004, 0.001], [0.001, 0.008]]
ONE_SIDED = replace(reciprocal(1.0, 2), mu=np.array([[0.001, 0.003], [0.0001, 0.001]]))
ONE_SIDED.reply[0, 1] = 0


@pytest.mark.parametrize(
    "rates",
    [
        chip(MU, [[0.8, 0.2], [0.5, 0.6]], 0.03, 2),
        chip(MU, 0.6, 1.0, 2, undirected=True),
        chip(MU, 0.6, 1.0, 2, merged=True),
        ONE_SIDED,
        poisson(0.01, 2),
    ],
)
def test_pair_counts_of_the_model_match_a_log_drawn_from_it(rates):
    log = Log.drawn(rates, 300, 100)
    table = log.check(rates).pair_counts
    ends = log.events[["sender", "receiver"]].to_numpy()
    counts = np.unique(np.sort(ends) if rates.undirected else ends, axis=0, return_counts=True)[1]
    for row in table[1:].itertuples():
        assert row.observed == ((row.min_events <= counts) & (counts <= row.max_events)).sum()
    n_pairs = 300 * 299 / (1 + rates.undirected)
    assert table["observed"].sum() == n_pairs
    assert table["expected"].sum() == pytest.approx(n_pairs)
    assert (abs(table["observed"] - table["expected"]) < 5 * np.sqrt(table["expected"] + 1)).all()


def test_counts_only_pairs_follow_the_generalised_poisson_law():
    log = Log.drawn(chip(0.003, 0.5, 100.0), 100, 100)
    expected = log.check(chip(0.003, 0.5, np.nan)).pair_counts["expected"][:5]
    n = np.arange(5)
    law = 0.3 / (0.3 + 0.5 * n) * stats.poisson.pmf(n, 0.3 + 0.5 * n)
    np.testing.assert_allclose(expected, 9900 * law, rtol=0.04)


def test_explosive_rates_still_give_a_table():
    table = Log.drawn(chip(0.01, 0.5, 1.0), 20, 100).check(chip(0.01, 1.5, 1.0)).pair_counts
    assert table["expected"].sum() == pytest.approx(380)


@pytest.mark.parametrize("undirected", [False, True])
@pytest.mark.parametrize("n_nodes", [30, 900])
def test_binned_matrix_and_activity_add_up_to_the_log(n_nodes, undirected):
    rates = chip(np.array(MU) * (30 / n_nodes) ** 1.5, 0.5, 1.0, 2, undirected)
    log = Log.drawn(rates, n_nodes, 1000)
    checks, events = log.check(rates), log.events
    if undirected:
        events = pd.concat(
            [events, events.rename(columns={"sender": "receiver", "receiver": "sender"})]
        )
    blocks = events[["sender", "receiver"]] % 2

    cells = checks.count_matrix
    sums = cells.groupby(["sender_block", "receiver_block"])["n_events"].sum()
    assert list(sums) == list(blocks.value_counts().sort_index())
    bins = count_bins(np.bincount(log.labels))
    assert list(cells.groupby("sender_block")["sender_bin"].max()) == list(bins - 1)
    by_bin = cells[cells["sender_block"] == 0].groupby("sender_bin")["n_events"].sum()
    assert by_bin.iloc[0] > by_bin.iloc[-1]

    for block, rows in checks.activity.groupby("block"):
        times = events["time"][blocks["sender"].to_numpy() == block]
        counts = np.histogram(times, [*rows["start"], 1000])[0]
        np.testing.assert_array_equal(rows["n_events"], counts / (1 + undirected))


def test_activity_of_a_dated_log_is_by_calendar_days():
    times = pd.date_range("2024-01-01 09:30", periods=3000, freq="70min", tz="UTC")
    log = shard_log(read_events(pd.DataFrame({"sender": 1, "receiver": 2, "time": times})))
    table = activity_table(log, np.zeros(2, np.int32), 1)
    assert (table["start"][1:] % 86400 == 0).all()
    assert list(table["n_events"]) == list(times.floor("D").value_counts().sort_index())
