"""The tables' columns, and what they must not depend on."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from chipdask import CHIP, InputError, Poisson, read_events, simulate
from chipdask.anomalies import anomalies, score_log, tails
from chipdask.anomalies.findings import TABLES
from jobs.studies.incidents import DAY, ENDS
from tests.anomalies.nights import MODEL, SINCE, clean, flooded, night
from tests.worlds import RATES, blocks_of, draw, result_of, sharded, with_burst

pytestmark = pytest.mark.filterwarnings("ignore::chipdask.DataWarning")

EVERY = 10**6


def assert_same(one, other, leave=()):
    for name in TABLES:
        tables = (getattr(found, name).drop(columns=list(leave)) for found in (one, other))
        pd.testing.assert_frame_equal(*tables)


@pytest.mark.parametrize("name", ["chip", "undirected"])
def test_the_reasons_are_what_the_log_says(name):
    frame, model = clean(), result_of(RATES[name], blocks_of(200))
    found = night(frame, -1, model, top=EVERY)
    start, frame = SINCE - DAY, frame[frame.time < SINCE]
    if name == "undirected":
        frame = frame.assign(sender=frame[ENDS].min(axis=1), receiver=frame[ENDS].max(axis=1))
    frame = frame.assign(pair=frame[ENDS].min(axis=1) * 200 + frame[ENDS].max(axis=1))
    frame["new"] = ~frame.pair.isin(frame.pair[frame.time < start])
    by_node = pd.concat([frame.assign(node=frame[end]) for end in ENDS])
    for table, rows, keys in ((found.pairs, frame, ENDS), (found.nodes, by_node, ["node"])):
        table, now = table.set_index(keys).sort_index(), rows[rows.time >= start]
        hours = now.groupby([*keys, now.time // 3600 * 3600]).size().unstack()
        partners = now.drop_duplicates([*keys, "pair"]).groupby(keys).new
        assert table.observed.to_dict() == now.groupby(keys).size().to_dict()
        assert table.partners.tolist() == partners.size().tolist()
        assert table.new_partners.tolist() == partners.sum().tolist()
        assert table.busiest_hour.tolist() == hours.idxmax(axis=1).tolist()
        assert table.busiest_hour_events.tolist() == hours.max(axis=1).tolist()
        last = rows[rows.time < start].groupby(keys).time.max().reindex(table.index)
        np.testing.assert_array_equal(table.last_before, last)
    assert found.block_pairs.observed.sum() == found.n_events == (frame.time >= start).sum()


def test_q_values_are_over_all_that_were_tested():
    frame = clean()
    for sender in range(10, 30):
        frame = flooded(frame, n=5 * sender, pair=(sender, sender + 100))
    every, few = (night(frame, top=top, direction="both") for top in (EVERY, 5))
    for name in TABLES:
        table = getattr(every, name)
        assert table.p_value.is_monotonic_increasing and len(table) == every.n_tested[name]
        assert table.q_value.tolist() == pytest.approx(stats.false_discovery_control(table.p_value))
        assert getattr(few, name).q_value.tolist() == pytest.approx(table.q_value[:5], rel=0.011)
    assert few.n_findings == every.n_findings and few.n_findings["pairs"] > len(few.pairs)


def test_shards_and_later_events_change_nothing():
    earlier = clean()[clean().time < SINCE]
    assert_same(
        *(night(f, -1, n_shards=n, direction="both") for f, n in ((clean(), 1), (earlier, 19)))
    )


def test_a_count_stands_for_so_many_rows():
    frame = clean().assign(time=clean().time // 3600 * 3600)
    counted = frame.groupby([*ENDS, "time"]).size().rename("n").reset_index()
    assert_same(
        night(frame, direction="both"), night(counted, reading={"count": "n"}, direction="both")
    )


@pytest.mark.parametrize("adapt", [True, False])
def test_nodes_first_seen_in_the_window_leave_the_others_expectations_alone(adapt):
    new = np.arange(-150, 0)
    crowded = with_burst(with_burst(clean(), new, new % 200, SINCE + 9), new, new - 500, SINCE + 9)
    before, after = (night(frame, top=EVERY, adapt=adapt) for frame in (clean(), crowded))
    for name, keys in (("pairs", ENDS), ("nodes", "node")):
        one, other = (getattr(found, name).set_index(keys).expected for found in (before, after))
        assert other[one.index].tolist() == pytest.approx(one.tolist(), rel=1e-9)


def test_ties_raise_no_false_alarms():
    frame = simulate(
        n_nodes=40, n_blocks=2, duration=1000, mu=(0.02, 0.005), m=0.6, beta=1
    ).to_pandas()
    frame["time"] = frame.time // 10 * 10
    model = CHIP().fit(frame[frame.time < 980])
    nodes = model.anomalies(frame, 980, by="node")
    assert (nodes.p_value < 0.01).sum() <= 2
    assert nodes.expected.sum() == pytest.approx(nodes.observed.sum(), rel=0.15)


def test_the_unit_and_origin_of_time_do_not_matter():
    frame = draw(RATES["chip"], blocks_of(40), 500)
    found = []
    for convert in (lambda hours: hours, lambda hours: hours / 24 + 19000):
        log = sharded(frame.assign(time=convert(frame.time // 1)))
        found.append(score_log(result_of(RATES["chip"], blocks_of(40)), log, convert(498)))
    assert_same(*found, leave=["busiest_hour", "last_before"])
    assert found[0].expected == pytest.approx(found[1].expected)


@pytest.mark.parametrize("adapt", [True, False])
@pytest.mark.parametrize("since", [297, 298.5, 299])
def test_on_a_clock_of_whole_days_the_last_day_counts_in_full(since, adapt):
    blocks = blocks_of(120)
    frame = draw(RATES["poisson"], blocks, 300)
    log = sharded(frame.assign(time=frame.time.astype(int)))
    found = score_log(result_of(RATES["poisson"], blocks), log, since, adapt=adapt)
    assert (
        found.n_events == (frame.time // 1 >= since).sum() == pytest.approx(found.expected, rel=0.2)
    )


@pytest.mark.parametrize("hours", [1, 8, 24 * 3, 24 * 9])
def test_windows_of_any_length_are_calibrated(hours):
    since = SINCE + 17 * 3600 - hours * 3600
    found = score_log(MODEL, sharded(clean(), time_unit="s"), since, until=SINCE + 17 * 3600)
    assert found.from_habits and found.n_findings["nodes"] == found.n_findings["log"] == 0
    assert found.expected == pytest.approx(found.n_events, rel=0.5)


def test_two_sides():
    frame = flooded(clean(), pair=(3, 3))
    model = Poisson(n_blocks=2).fit(read_events(frame, two_sided=True))
    options = {"until": SINCE + DAY, "direction": "both"}
    nodes = model.anomalies(frame, SINCE, by="node", **options)
    assert set(zip(nodes.side[:2], nodes.node[:2], strict=True)) == {("sender", 3), ("receiver", 3)}
    assert model.anomalies(frame, SINCE, **options).loc[0, ENDS].tolist() == [3, 3]


@pytest.mark.parametrize("adapt", [True, False])
def test_block_pairs_that_are_pooled_are_not_listed(adapt):
    frame = simulate(
        n_nodes=3000, n_blocks=1500, duration=30, conversations=20_000, inside=0.9, m=0.3, beta=9
    )
    events = with_burst(
        frame.to_pandas(),
        0,
        frame.blocks.index[frame.blocks == frame.blocks[0]][-1:].repeat(200),
        29.5,
    )
    model = Poisson().fit(events, blocks=frame.blocks)
    table = model.anomalies(events, 29, by="block_pair", adapt=adapt)
    assert table.iloc[0][:2].tolist() == [model.labels_[0]] * 2 and table.sender_block.min() >= 0


@pytest.mark.parametrize(("mean", "dispersion"), [(0.01, 30), (3, 1.001), (40, 5), (2e4, 300)])
def test_the_tails_are_the_negative_binomials(mean, dispersion):
    law = stats.nbinom(mean / (dispersion - 1), 1 / dispersion)
    for count in np.round(np.array([0.5, 1, 1.2, 3]) * (mean + 2)):
        at_least, at_most = (
            f(count, 1.0 * mean, 1.0 * dispersion) for f in (tails.log_at_least, tails.log_at_most)
        )
        assert at_least == pytest.approx(law.logsf(count - 1), rel=1e-5, abs=1e-9)
        assert at_most == pytest.approx(law.logcdf(count), rel=1e-5, abs=1e-9)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"since": SINCE + 9 * DAY}, "no time to score"),
        ({"since": SINCE, "until": SINCE}, "no time to score"),
        ({"since": SINCE, "until": 1e300}, "far too long"),
        ({"since": "yesterday"}, "not a time"),
        ({"since": SINCE, "by": "block"}, "pair, node, block_pair"),
        ({"since": SINCE, "direction": "sideways"}, "up, down, both"),
        ({"since": SINCE, "top": 0}, "at least 1"),
        ({"since": SINCE, "adapt": "no"}, "True or False"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(InputError, match=message):
        anomalies(MODEL, read_events(clean()), **options)


def test_a_top_that_memory_cannot_hold_is_refused_at_once():
    model = result_of(RATES["chip"], blocks_of(10**6))
    with pytest.raises(InputError, match="GB are free"):
        anomalies(model, read_events(clean()), SINCE, top=10**12)
