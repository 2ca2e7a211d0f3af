from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from chipdask import DataWarning, InputError, read_events
from chipdask.forecast import forecast_log, read_and_forecast
from chipdask.read import Clock
from tests.rates import Rates
from tests.worlds import (
    GROWING,
    RATES,
    blocks_of,
    draw,
    futures,
    mu_of,
    result_of,
    sharded,
    uneven_log,
    with_burst,
)

BLOCKS = blocks_of(20)
CHIP = result_of(RATES["chip"], BLOCKS)
EVERY = 10**12


def forecast(*request, **options):
    return read_and_forecast(*request, **options).pairs


def forecast_volumes(*request, **options):
    return read_and_forecast(*request, **options).volumes


@pytest.fixture(scope="module")
def frame():
    return draw(RATES["chip"], BLOCKS, 200)


@pytest.mark.parametrize("rates", [*RATES.values(), GROWING], ids=[*RATES, "growing"])
def test_pairs_and_volumes_match_drawn_futures(rates):
    blocks, horizon = blocks_of(5), 15.0
    frame = with_burst(draw(rates, blocks, 60), [3, 3, 0], [0, 0, 3], [59.5, 59.999, 59.7])
    log = sharded(frame, rates.undirected, end=60)
    found = forecast_log(result_of(rates, blocks), log, horizon, top=EVERY, adapt=False)
    pairs = found.pairs.set_index(["sender", "receiver"])
    assert len(pairs) == (10 if rates.undirected else 20)

    ages = {
        pair: 60 - times.to_numpy() for pair, times in frame.groupby(["sender", "receiver"]).time
    }
    volumes = np.zeros((2, 2, 30_000))
    for i, j in zip(*np.triu_indices(5, 1), strict=True):
        sent, returned = ages.get((i, j), []), ages.get((j, i), [])
        if rates.undirected:
            sent, returned = [*sent, *returned], []
        counts = futures(rates, blocks[i], blocks[j], sent, returned, horizon, 30_000, 5 * i + j)
        for pair, count in list(zip([(i, j), (j, i)], counts.T, strict=True))[
            : 2 - rates.undirected
        ]:
            assert pairs.expected[pair] == pytest.approx(count.mean(), abs=0.025 * count.std())
            assert pairs.probability[pair] == pytest.approx(np.mean(count > 0), abs=0.012)
            volumes[blocks[pair[0]], blocks[pair[1]]] += count
    for row in found.volumes.itertuples():
        drawn = volumes[row.sender_block, row.receiver_block]
        assert row.expected == pytest.approx(drawn.mean(), rel=0.04)
        assert [row.low, row.high] == pytest.approx(
            np.quantile(drawn, [0.05, 0.95]), abs=1, rel=0.04
        )
    drawn = volumes.sum(axis=(0, 1))
    assert found.total[1:] == pytest.approx(np.quantile(drawn, [0.05, 0.95]), abs=1, rel=0.04)


@pytest.mark.parametrize("undirected", [False, True])
def test_a_short_list_is_the_head_of_the_full_one_and_pairs_add_up_to_volumes(undirected):
    frame, result = uneven_log(n_events=600)
    mu = mu_of(result) * [[1, 0.5], [0.5, 1.5]]
    rates = Rates.of_chip(mu, np.full((2, 2), 0.3), np.full((2, 2), 0.02), undirected)
    result, log = result_of(rates, blocks_of(60)), sharded(frame, undirected)
    whole = forecast_log(result, log, 30, top=EVERY)
    assert len(whole.pairs) == 60 * 59 / (1 + undirected)
    assert not whole.pairs.duplicated(["sender", "receiver"]).any()
    assert whole.pairs.probability.is_monotonic_decreasing
    assert whole.pairs.expected.sum() == pytest.approx(whole.volumes.expected.sum())
    short = forecast_log(result, log, 30, top=400).pairs
    assert short.probability.tolist() == pytest.approx(whole.pairs.probability[:400].tolist())
    assert len(short.merge(whole.pairs, on=["sender", "receiver", "expected"])) == 400
    met = {frozenset(pair) for pair in zip(frame.sender, frame.receiver, strict=True)}
    assert any(frozenset(pair) not in met for pair in short[["sender", "receiver"]].to_numpy())


def test_a_million_silent_nodes_cost_no_array_of_pairs(frame):
    blocks = blocks_of(1_000_000)
    pairs = forecast_log(result_of(RATES["chip"], blocks), sharded(frame), 5, top=3000, adapt=False)
    assert len(pairs.pairs) == 3000
    assert pairs.total[0] > 1e10


def test_later_events_and_their_nodes_do_not_leak():
    frame, result = uneven_log()
    later = with_burst(frame, -5, 0, np.linspace(700.001, 701, 50))
    known = forecast_log(result, sharded(frame[frame.time <= 700]), 50, at=700)
    found = forecast_log(result, sharded(later), 50, at=700)
    pd.testing.assert_frame_equal(found.pairs, known.pairs)
    pd.testing.assert_frame_equal(found.volumes, known.volumes)


def test_sharding_does_not_matter():
    frame, result = uneven_log()
    one, five = (forecast_log(result, sharded(frame, n_shards=n), 50, top=50) for n in (1, 5))
    pd.testing.assert_frame_equal(one.pairs, five.pairs)
    pd.testing.assert_frame_equal(one.volumes, five.volumes)


def test_dates_and_another_origin_give_the_same_forecast():
    frame, result = uneven_log()
    rates = replace(RATES["poisson"], mu=mu_of(result) / 3600)
    dated = result_of(rates, blocks_of(60), 3.6e12, Clock(1_600_000_000, True, 1.0))
    stamps = frame.assign(time=pd.Timestamp("2024-01-01") + pd.to_timedelta(frame.time, "h"))
    found = forecast(dated, read_events(stamps), "2d", at="2024-01-31", top=20)
    plain = forecast(result, read_events(frame), 48, at=720, top=20)
    pd.testing.assert_frame_equal(found, plain, rtol=1e-4)


def test_a_new_node_joins_the_largest_block_and_its_burst_leads(frame):
    events = read_events(with_burst(frame, 99, 0, np.linspace(199.5, 200, 40)))
    first = forecast(CHIP, events, 5).iloc[0]
    assert first[["sender", "receiver", "sender_block", "receiver_block"]].tolist() == [99, 0, 1, 0]


@pytest.mark.parametrize("text_model", [False, True])
def test_integer_ids_match_their_text(frame, text_model):
    result = result_of(RATES["chip"], BLOCKS.rename(index=str)) if text_model else CHIP
    history = frame if text_model else frame.astype({"sender": str, "receiver": str})
    found, plain = forecast(result, read_events(history), 5), forecast(CHIP, read_events(frame), 5)
    pd.testing.assert_frame_equal(found.astype({"sender": int, "receiver": int}), plain)


def test_a_fading_log_lowers_the_forecast_and_widens_its_interval():
    blocks, totals = blocks_of(40), []
    for seed in range(4):  # The last few windows' luck moves one forecast by a fifth.
        frame, result = (
            draw(RATES["poisson"], blocks, 400, seed),
            result_of(RATES["poisson"], blocks),
        )
        share = np.where(frame.time > 300, 0.5, 1) * np.where(frame.time // 10 % 2, 1, 0.7)
        log = sharded(frame[np.random.default_rng(seed).random(len(frame)) < share])
        totals.append([forecast_log(result, log, 10, adapt=a).total for a in (False, True)])
    own, adapted = np.mean(totals, axis=0)
    assert adapted[0] == pytest.approx(0.425 * own[0], rel=0.2)
    assert adapted[1] < 0.35 * own[0] and 0.5 * own[0] < adapted[2] < own[1]


@pytest.mark.parametrize("fading", [False, True])
def test_a_sample_of_the_events_teaches_the_same_level(fading, monkeypatch):
    frame, result = uneven_log(n_nodes=400, n_events=100_000)
    if fading:
        frame = frame[(frame.time < 900) | (frame.index % 3 == 0)]
    log = sharded(frame)
    whole = forecast_log(result, log, 10).total
    monkeypatch.setattr("chipdask.dynamics.adaptive.learning.FINAL_EVENTS", 40_000)
    assert forecast_log(result, log, 10).total[0] == pytest.approx(whole[0], rel=0.1)
    assert whole[0] == pytest.approx((frame.time > 900).sum() / 10, rel=0.1)


def test_a_short_fit_widens_the_intervals(frame):
    sure, unsure = (
        forecast_volumes(result_of(RATES["chip"], BLOCKS, length), read_events(frame), 200)
        for length in (1e9, 200)
    )
    widths = (unsure.high - unsure.low) / (sure.high - sure.low)
    assert widths.tolist() == pytest.approx([2**0.5] * 4, rel=0.05)


def test_explosive_weights_give_a_warning_and_finite_counts(frame):
    with pytest.warns(DataWarning, match="would keep growing"):
        volumes = forecast_volumes(result_of(GROWING, BLOCKS), read_events(frame), 1e4, adapt=False)
    assert np.isfinite(volumes.expected).all() and (volumes.low <= volumes.high).all()


def test_a_long_gap_before_the_forecast_is_pointed_out(frame):
    with pytest.warns(DataWarning, match="history ends"):
        forecast(CHIP, read_events(frame), 5, at=400)


@pytest.mark.parametrize(
    ("result", "options", "message"),
    [
        (result_of(replace(RATES["chip"], merged=True), BLOCKS), {}, "block Hawkes"),
        (
            result_of(replace(RATES["chip"], decays=RATES["chip"].decays * np.nan), BLOCKS),
            {},
            "counts-only",
        ),
        (result_of(RATES["chip"], BLOCKS.rename(index="n{}".format)), {}, "None of the log's"),
        (result_of(RATES["chip"], BLOCKS, clock=Clock(0, True, 1.0)), {}, "same kind of time"),
        (CHIP, {"horizon": 0}, "positive length"),
        (CHIP, {"horizon": 1e300}, "check its unit"),
        (CHIP, {"horizon": 1e-320}, "check its unit"),
        (CHIP, {"horizon": "7d"}, "time_unit"),
        (CHIP, {"at": -1}, "before the history begins"),
        (CHIP, {"top": 0}, "at least 1"),
        (CHIP, {"level": 90}, "between 0 and 1"),
    ],
)
def test_refusals(frame, result, options, message):
    with pytest.raises(InputError, match=message):
        forecast_log(result, sharded(frame), **{"horizon": 5, **options})


@pytest.mark.parametrize("undirected", [False, True])
def test_each_senders_list_is_its_head_of_the_full_one(undirected):
    frame, result = uneven_log()
    result = result_of(
        replace(RATES["poisson"], mu=mu_of(result), undirected=undirected), blocks_of(60)
    )
    log = sharded(frame, undirected)
    whole = forecast_log(result, log, 30, top=EVERY).pairs
    if undirected:
        whole = pd.concat(
            [whole, whole.rename(columns={"sender": "receiver", "receiver": "sender"})]
        )
    expected = whole.sort_values(["sender", "probability"], ascending=[True, False])
    found = forecast_log(result, log, 30, per_sender=4).pairs
    assert found.sender.tolist() == np.repeat(range(60), 4).tolist()
    np.testing.assert_allclose(found.probability, expected.groupby("sender").head(4).probability)
    assert len(forecast_log(result, log, 30, per_sender=4, top=7).pairs) == 7


def test_where_pairs_meet_only_once_those_that_have_met_do_not_lead():
    frame, result = uneven_log(n_nodes=300, n_events=12_000)
    frame = frame.sort_values("time").drop_duplicates(["sender", "receiver"])
    pairs = forecast_log(result, sharded(frame), 50, top=100).pairs
    assert len(pairs) == 100 and len(pairs.merge(frame, on=["sender", "receiver"])) < 10


def test_a_list_too_long_for_memory_is_refused_at_once(frame, monkeypatch):
    monkeypatch.setattr("chipdask.forecast.tables.available_memory", lambda: 6 * 10**9)
    result = result_of(RATES["chip"], blocks_of(10_000))
    with pytest.raises(InputError, match=r"`top` asks for 50,000,000 rows.* 30\.0 GB"):
        forecast(result, read_events(frame), 5, top=50_000_000)
