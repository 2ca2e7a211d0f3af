from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from chipdask import DataWarning, InputError, read_events
from chipdask.anomalies import anomalies, score_log
from chipdask.forecast import forecast_log
from tests.worlds import RATES, blocks_of, draw, result_of, sharded, uneven_log, with_burst

BLOCKS = blocks_of(30)
CHIP = result_of(RATES["chip"], BLOCKS)
EVERY = 10**9


@pytest.fixture(scope="module")
def frame():
    return draw(RATES["chip"], BLOCKS, 300)


@pytest.mark.parametrize("name", RATES)
def test_p_values_of_a_clean_period_are_calibrated(name):
    rates, blocks = replace(RATES[name], mu=RATES[name].mu + 0.015), blocks_of(100)
    log = sharded(draw(rates, blocks, 200), rates.undirected)
    found = score_log(result_of(rates, blocks), log, 100, top=EVERY)
    assert len(found.pairs) > found.n_pairs / 2
    assert 0.003 < (found.pairs.p_value < 0.01).sum() / found.n_pairs < 0.015
    assert stats.kstest(found.nodes.p_value, "uniform").pvalue > 0.001


@pytest.mark.parametrize("name", ["reciprocal", "undirected"])
def test_counts_are_the_logs_and_expectations_are_the_forecasts(name):
    rates = RATES[name]
    frame, result = draw(rates, BLOCKS, 300), result_of(rates, BLOCKS)
    log = sharded(frame, rates.undirected, end=300)
    found = score_log(result, log, 280, top=EVERY)
    ahead = forecast_log(result, log, 20, at=280, top=EVERY).pairs
    ends = frame[frame.time >= 280][["sender", "receiver"]].to_numpy()
    ends = np.sort(ends, axis=1) if rates.undirected else ends
    pairs, nodes = found.pairs.set_index(["sender", "receiver"]), found.nodes.set_index("node")
    assert pairs.observed.to_dict() == pd.DataFrame(ends).value_counts().to_dict()
    assert nodes.observed.to_dict() == pd.Series(ends.ravel()).value_counts().to_dict()
    expected = ahead.set_index(["sender", "receiver"]).expected
    assert pairs.expected.tolist() == pytest.approx(expected[pairs.index].tolist())
    by_node = expected.groupby("sender").sum().add(expected.groupby("receiver").sum(), fill_value=0)
    assert nodes.expected.tolist() == pytest.approx(by_node[nodes.index].tolist())
    assert pairs.p_value.is_monotonic_increasing and nodes.p_value.is_monotonic_increasing
    assert (found.n_events, found.expected) == (len(ends), pytest.approx(expected.sum()))


def test_p_values_too_small_for_a_float_still_rank(frame):
    for sender, count in ((2, 20_000), (7, 30_000), (12, 100)):
        frame = with_burst(frame, sender, sender + 1, np.linspace(290, 299, count))
    pairs = anomalies(CHIP, read_events(frame), 280, top=3)
    assert pairs.sender.tolist() == [7, 2, 12]
    assert pairs.p_value[0] == pairs.p_value[1] == 0
    assert pairs.surprise[2] == pytest.approx(-np.log10(pairs.p_value[2]))


def test_a_burst_under_way_makes_its_sequel_less_surprising(frame):
    frame = with_burst(frame, 100, 2, np.linspace(278, 279.9, 20))
    for sender in (100, 101):
        frame = with_burst(frame, sender, 2, np.linspace(280, 285, 15))
    pairs = anomalies(CHIP, read_events(frame), 280).set_index(["sender", "receiver"])
    assert pairs.observed[100, 2] == pairs.observed[101, 2] == 15
    assert pairs.p_value[100, 2] > 0.05 and pairs.p_value[101, 2] < 0.002


def test_a_node_that_writes_once_to_everyone_stands_out_though_no_pair_does():
    blocks = blocks_of(300)
    rates = replace(RATES["chip"], mu=RATES["chip"].mu / 30)
    frame = with_burst(draw(rates, blocks, 300), 0, np.arange(1, 300), np.linspace(281, 299, 299))
    found = score_log(result_of(rates, blocks), sharded(frame), 280, top=5)
    assert found.nodes.node[0] == 0 and found.nodes.p_value[0] < 1e-10
    assert 0 not in found.pairs.sender.tolist()


def test_nodes_that_were_always_busy_are_no_surprise():
    frame, result = uneven_log()
    own, adapted = (score_log(result, sharded(frame), 900, adapt=a) for a in (False, True))
    assert max(own.pairs.p_value[0], own.nodes.p_value[0]) < 1e-10
    assert min(adapted.pairs.p_value[0], adapted.nodes.p_value[0]) > 1e-5


def test_an_event_at_since_is_scored(frame):
    nodes = anomalies(CHIP, read_events(with_burst(frame, 77, 1, [280.0])), 280, by="node")
    assert nodes.set_index("node").loc[77, ["block", "observed"]].tolist() == [1, 1]


@pytest.mark.parametrize("since", [297, 298.5, 299])
def test_on_a_clock_of_whole_days_the_last_day_counts_in_full(since):
    blocks = blocks_of(120)
    frame = draw(RATES["poisson"], blocks, 300)
    log = sharded(frame.assign(time=frame.time.astype(int)).drop_duplicates())
    found = score_log(result_of(RATES["poisson"], blocks), log, since, adapt=False)
    assert found.n_events == pytest.approx(found.expected, rel=0.2)


def test_a_log_with_no_history_is_scored_with_a_warning(frame):
    with pytest.warns(DataWarning, match="no events before `since`"):
        found = score_log(CHIP, sharded(frame), -1000)
    assert found.n_events == len(frame) == pytest.approx(found.expected, rel=0.1)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"since": 400}, "no time to score"),
        ({"since": "yesterday"}, "not a time"),
        ({"since": 280, "by": "block"}, "pair, node"),
        ({"since": 280, "top": 0}, "at least 1"),
    ],
)
def test_refusals(frame, options, message):
    with pytest.raises(InputError, match=message):
        anomalies(CHIP, read_events(frame), **options)
