"""Scores without `adapt`, or without a history, which are those of the model's own rates."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from chipdask import DataWarning, read_events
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
    found = score_log(result_of(rates, blocks), log, 100, top=EVERY, adapt=False)
    assert len(found.pairs) > found.n_pairs / 2
    assert 0.003 < (found.pairs.p_value < 0.01).mean() < 0.015
    assert stats.kstest(found.nodes.p_value, "uniform").pvalue > 0.001


@pytest.mark.parametrize("name", ["reciprocal", "undirected"])
def test_expectations_are_the_forecasts(name):
    rates = RATES[name]
    frame, result = draw(rates, BLOCKS, 300), result_of(rates, BLOCKS)
    log = sharded(frame, rates.undirected, end=300)
    found = score_log(result, log, 280, top=EVERY, adapt=False)
    ahead = forecast_log(result, log, 20, at=280, top=EVERY, adapt=False)
    pairs, nodes = found.pairs.set_index(["sender", "receiver"]), found.nodes.set_index("node")
    expected = ahead.pairs.set_index(["sender", "receiver"]).expected
    assert pairs.expected.tolist() == pytest.approx(expected[pairs.index].tolist())
    by_node = expected.groupby("sender").sum().add(expected.groupby("receiver").sum(), fill_value=0)
    assert nodes.expected.tolist() == pytest.approx(by_node[nodes.index].tolist())
    volumes = found.block_pairs.merge(ahead.volumes, on=["sender_block", "receiver_block"])
    assert volumes.expected_x.tolist() == pytest.approx(volumes.expected_y.tolist())
    assert found.expected == pytest.approx(expected.sum())


def test_a_burst_under_way_makes_its_sequel_less_surprising(frame):
    frame = with_burst(frame, 100, 2, np.linspace(278, 279.9, 20))
    for sender in (100, 101):
        frame = with_burst(frame, sender, 2, np.linspace(280, 285, 15))
    pairs = anomalies(CHIP, read_events(frame), 280, adapt=False).set_index(["sender", "receiver"])
    assert pairs.observed[100, 2] == pairs.observed[101, 2] == 15
    assert pairs.p_value[100, 2] > 0.05 and pairs.p_value[101, 2] < 0.02


def test_a_silent_node_is_listed(frame):
    frame = frame[(frame.time < 200) | ((frame.sender != 7) & (frame.receiver != 7))]
    first = score_log(CHIP, sharded(frame), 200, direction="down", adapt=False).nodes.iloc[0]
    assert (first.node, first.observed, first.direction) == (7, 0, "down")
    assert first.q_value < 1e-6


def test_nodes_that_were_always_busy_surprise_the_model_alone():
    frame, result = uneven_log()
    own, adapted = (score_log(result, sharded(frame), 900, adapt=a) for a in (False, True))
    assert max(own.pairs.p_value[0], own.nodes.p_value[0]) < 1e-10
    assert not own.from_habits and adapted.from_habits and not adapted.findings


def test_a_log_with_no_history_is_scored_with_a_warning(frame):
    with pytest.warns(DataWarning, match="no events before `since`"):
        found = score_log(CHIP, sharded(frame), -1000)
    assert found.n_events == len(frame) == pytest.approx(found.expected, rel=0.1)
    assert not found.from_habits
