import numpy as np
import pandas as pd
import pytest

from chipdask.use.outlook import History
from chipdask.use.outlook.habits import Habits
from tests.use.worlds import RATES, blocks_of, draw, result_of, sharded, uneven_log


def learn(result, frame):
    history = History.of(result, sharded(frame, result.rates.undirected))
    habits = Habits.learn(history, 1000.0, 30.0)
    return habits, habits.factors(history, 1000.0)


@pytest.mark.parametrize("name", RATES)
def test_opening_chances_are_the_baselines_share_of_each_intensity(name):
    rates, blocks = RATES[name], blocks_of(6)
    log = sharded(draw(rates, blocks, 300), rates.undirected, n_shards=1)
    history = History.of(result_of(rates, blocks), log)
    shard, chances = log.engine.fetch_all([*log.shards, *history.chances])
    runs, expected = np.split(shard.time, shard.bounds[1:-1]), []
    for run, times in enumerate(runs):
        ends = blocks[log.ids[[shard.low[run // 2], shard.high[run // 2]]]].tolist()
        cell = tuple(ends[::-1] if run % 2 else ends)
        for time in times:
            rate = rates.mu[cell]
            for weights, earlier in ((rates.own, times), (rates.reply, runs[run ^ 1])):
                kept = np.exp(-np.outer(time - earlier[earlier < time], rates.decays[cell]))
                rate += kept.sum(axis=0) @ (weights[cell] * rates.decays[cell])
            expected.append(rates.mu[cell] / rate)
    assert chances == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize("name", RATES)
def test_a_log_that_follows_the_model_teaches_nothing(name):
    rates, blocks = RATES[name], blocks_of(25)
    habits, factors = learn(result_of(rates, blocks), draw(rates, blocks, 1000))
    assert habits.loyalty == 0
    assert (factors == 1).all()


def test_factors_follow_uneven_nodes():
    frame, result = uneven_log()
    habits, factors = learn(result, frame)
    truth = 1 / np.arange(1, 61)
    assert factors[:5] == pytest.approx(np.tile(truth[:5, None] / truth.mean(), 2), rel=0.25)
    assert factors[30:].mean() == pytest.approx(truth[30:].mean() / truth.mean(), rel=0.25)
    assert habits.loyalty == 0


def test_a_node_that_has_gone_quiet_is_expected_to_stay_so():
    frame, result = uneven_log(n_events=6000)
    # Every 200 time units, the busy roles pass to other nodes.
    for end in ("sender", "receiver"):
        frame[end] = (frame[end] + 10 * (frame["time"] // 200).astype(int)) % 60
    _, factors = learn(result, frame)
    assert (factors[40] > 5 * factors[[0, 10, 20]]).all()


def test_pairs_that_keep_to_themselves_show_loyalty():
    frame, result = uneven_log()
    sender = np.random.default_rng(0).integers(60, size=len(frame))
    ring = pd.DataFrame({"sender": sender, "receiver": (sender + 1) % 60, "time": frame["time"]})
    assert learn(result, ring)[0].loyalty > 0.9
