"""What is a finding, and what is not."""

import numpy as np
import pandas as pd
import pytest

from jobs.studies.incidents import DAY, ENDS, Night
from tests.anomalies.nights import SINCE, busiest, clean, flooded, night
from tests.worlds import blocks_of, with_burst

pytestmark = pytest.mark.filterwarnings("ignore::chipdask.DataWarning")


def test_clean_nights_have_few_findings_whatever_the_weekday():
    found = [night(clean(), day, direction="both") for day in range(-6, 1)]
    assert sum(n > 0 for each in found for n in each.n_findings.values()) <= 2
    for each in found:
        assert (each.nodes.p_value < 0.01).mean() <= 0.03
        assert each.expected == pytest.approx(each.n_events, rel=0.5)


def test_nodes_that_differ_at_weekends_are_no_finding_once_that_was_seen():
    rng, days = np.random.default_rng(0), []
    size = rng.lognormal(0, 0.7, 100)
    for day in range(-24, -3):
        busy = size * (np.repeat([0.2, 3], 50) if (day + 24) % 7 > 4 else 1)
        ends = rng.choice(100, (int(10 * busy.sum()), 2), p=busy / busy.sum())
        time = SINCE + day * DAY + 60 * rng.integers(1440, size=len(ends))
        days.append(pd.DataFrame(ends, columns=ENDS).assign(time=time))
    assert (night(pd.concat(days), -5).nodes.p_value < 0.01).mean() <= 0.03


def test_a_flood_is_flagged_when_it_returns_and_is_a_habit_in_the_end():
    frame, flagged = clean(), []
    for day in range(-7, 1):
        frame = flooded(frame, day)
        pairs = night(frame, day).pairs.set_index(ENDS)
        flagged.append(pairs.q_value[3, 4] < 0.05)
    assert flagged[:3] == [True] * 3 and not flagged[-1]


def test_a_flood_does_not_change_what_is_expected_of_others():
    calm, stormy = (night(f).nodes.set_index("node") for f in (clean(), flooded(clean(), n=50_000)))
    assert stormy.expected[calm.index].tolist() == pytest.approx(calm.expected.tolist(), rel=0.1)


def test_a_quiet_node_that_writes_to_strangers_stands_out_though_no_pair_does():
    node = busiest(-1)
    others = Night(clean(), SINCE).strangers(node, 30, np.random.default_rng(0))
    found = night(with_burst(clean(), node, others, SINCE + 7200 + np.arange(30)))
    first = found.nodes.iloc[0]
    assert (first.node, first.reason, first.new_partners) == (node, "new partners", 30)
    assert first.q_value < 0.05 and found.n_findings["pairs"] == 0


def test_a_node_that_swaps_its_partners_stands_out():
    rng = np.random.default_rng(0)
    times = rng.integers(SINCE - 24 * DAY, SINCE + DAY, 1000)
    # It has met them all once, so none is new.
    frame = with_burst(clean(), 900, np.arange(100, 115), SINCE - 23 * DAY)
    partners = rng.integers(15, size=1000) + 100 * (times >= SINCE)
    first = night(with_burst(frame, 900, partners, times)).nodes.iloc[0]
    assert (first.node, first.reason, first.new_partners) == (900, "other partners", 0)
    assert first.q_value < 0.05


def test_strangers_count_for_more_if_they_were_dormant():
    """The node writes to four strangers every day, so only who they are can give it away."""
    days, dormant = np.arange(-20, 0).repeat(4), np.arange(1000, 1004)
    frame = with_burst(clean(), 999, dormant, SINCE - 23 * DAY)
    frame = with_burst(frame, 900, 2000 + np.arange(len(days)), SINCE + DAY * days + 60)
    found = {
        name: night(with_burst(frame, 900, others, SINCE + 60)).nodes.set_index("node").loc[900]
        for name, others in (("dormant", dormant), ("lively", [busiest(n) for n in range(4)]))
    }
    assert found["dormant"].reason == "dormant partners" and found["dormant"].p_value < 0.01
    assert found["lively"].p_value > 0.05


@pytest.mark.parametrize(("ends", "reason"), [(ENDS, "events"), (["sender"], "sent")])
def test_silence_is_listed_only_when_asked_for(ends, reason):
    frame = clean()
    frame = frame[(frame.time < SINCE) | (frame[ends] != busiest()).all(axis=1)]
    for direction in ("down", "both"):
        first = night(frame, direction=direction).nodes.iloc[0]
        assert (first.node, first.direction, first.reason, first.sent) == (
            busiest(),
            "down",
            reason,
            0,
        )
        assert first.q_value < 0.05
    assert set(night(frame).nodes.direction) == {"up"}


def test_a_steady_pair_that_stops_is_listed():
    frame = with_burst(clean(), 3, 4, np.arange(SINCE - 24 * DAY, SINCE, 900))
    (finding,) = (f for f in night(frame, direction="down").findings if f.table == "pairs")
    assert (finding.row["sender"], finding.row["receiver"], finding.observed) == (3, 4, 0)
    assert finding.past.observed.tolist()[-4:] == [96, 96, 96, 0]
    assert finding.past.expected.iloc[-1] == pytest.approx(finding.expected)
    assert finding.past.start.diff().iloc[-1] == pytest.approx(DAY)


def test_a_block_pair_can_stand_out_though_no_node_does():
    rng, blocks = np.random.default_rng(0), blocks_of(200)
    sender, receiver = (rng.choice(np.flatnonzero(blocks == b), 150) for b in (0, 1))
    found = night(with_burst(clean(), sender, receiver, SINCE + rng.integers(DAY, size=150)))
    assert found.block_pairs.iloc[0][:2].tolist() == [0, 1]
    assert found.n_findings["block_pairs"] == 1 and found.n_findings["pairs"] == 0


def test_a_day_when_all_are_busier_is_one_finding():
    today = clean()[clean().time >= SINCE]
    found = night(pd.concat([clean(), *(today.assign(time=today.time - n) for n in (1, 2, 3))]))
    assert [(f.table, f.direction) for f in found.findings] == [("log", "up")]
    assert found.nodes.observed.sum() == pytest.approx(found.nodes.expected.sum(), rel=0.3)


@pytest.mark.parametrize("adapt", [True, False])
def test_a_day_with_no_events_is_a_finding(adapt):
    found = night(clean()[clean().time < SINCE], direction="both", adapt=adapt)
    assert (found.findings[0].table, found.whole.direction, found.n_events) == ("log", "down", 0)
    assert found.whole.p_value < 1e-4 and (not adapt or len(found.findings) == 1)


def test_coming_back_and_first_contacts_are_ordinary():
    frame = with_burst(clean(), 900, 901, [SINCE - 23 * DAY, SINCE + 5])
    found = night(with_burst(frame, 902, 3, [SINCE + 5]), top=10**6)
    assert found.pairs.set_index(ENDS).p_value[[(900, 901), (902, 3)]].tolist() == [1, 1]
    assert found.nodes.set_index("node").p_value[[900, 901, 902]].min() > 0.1


def test_p_values_too_small_for_the_law_still_rank():
    frame = clean()
    for sender, n in ((902, 20_000), (907, 30_000), (912, 100)):
        frame = flooded(frame, n=n, pair=(sender, 5))
    pairs = night(frame, top=3).pairs
    assert pairs.sender.tolist() == [907, 902, 912]
    assert pairs.surprise.tolist() == pytest.approx(-np.log10(pairs.p_value))
