"""Time-rescaling residuals for every block pair, from a sample of a large log.

The waits are those of the least unit whose rate the intensity can integrate: a pair, a whole block
pair, or a sender. Senders are tested by block, and a block pair has its senders' verdict.
"""

from dataclasses import replace

import numpy as np
import pandas as pd

from chipdask.checks import kernels
from chipdask.checks.kernels import EXPECTED, N_CLASSES, OBSERVED, QUANTILES
from chipdask.checks.significance import LEAST_EVENTS, judge, verdicts
from chipdask.dynamics.counts import Counts
from chipdask.engine import total
from chipdask.intensity import Events, History, Intensity, Nodes, thinning
from chipdask.intensity.intensity import rows_of
from chipdask.intensity.terms.baseline import Baseline
from chipdask.intensity.traces import pair_keys, run_ends, take_pairs
from chipdask.shard import Shard

SAMPLE_EVENTS = 150_000
"""Beyond this many events, about this many are checked. They show a misfit of 0.005."""
KEPT_EVENTS, KEPT_PAIRS = 1_000, 200
"""However large the log, a block pair keeps about this many of its events and of its pairs."""
MOST_KEPT = 2_000_000
"""With thousands of block pairs, each keeps fewer, so that all have about this many."""
NUDGE = 1e-4
"""The change in the decays by which the rates' slope in them is measured."""


def residual_columns(
    intensity: Intensity, counts: Counts, sent: np.ndarray, seed: int
) -> tuple[dict[str, np.ndarray], pd.DataFrame]:
    """The test of each block pair, and the classes of wait summed over all that were tested.

    `sent` has each node's events.
    """
    tested, n_rows = (counts.events >= LEAST_EVENTS) & intensity.timed, len(counts.events)
    columns = {"n_checked": np.zeros(n_rows, np.int64)}
    columns |= {name: np.full(n_rows, np.nan) for name in ("statistic", "df", "p_value", "misfit")}
    pooled = np.zeros((N_CLASSES, 4))
    if tested.any():
        history, salt = (
            intensity.given(counts.log),
            int(np.random.default_rng(seed).integers(2**62)),
        )
        kept = min(1.0, MOST_KEPT / KEPT_EVENTS / tested.sum())
        least = kept * KEPT_EVENTS / np.maximum(counts.events, 1)
        shares = np.clip(SAMPLE_EVENTS / counts.log.n_events, least.clip(max=1), 1) * tested
        if intensity.unit == "pair":
            shares = np.clip(kept * KEPT_PAIRS / np.maximum(counts.met, 1), shares, tested * 1.0)
            sums = _of_pairs(intensity, history, counts, shares, salt)
        elif intensity.unit == "block_pair":
            sums = _of_block_pairs(intensity, history, shares)
        else:
            sums, pooled = _of_senders(intensity, history, sent, salt)
        if intensity.unit != "sender":
            pooled = np.tensordot(1 / shares[tested], sums[tested], axes=1)
        for name, values in judge(sums[tested]).items():
            columns[name][tested] = values

    percent = [*np.rint(100 * QUANTILES).astype(int), 100]
    classes = ["first", *(f"{percent[i]}-{percent[i + 1]}%" for i in range(len(QUANTILES)))]
    waits = {"wait": classes, "observed": pooled[:, OBSERVED], "expected": pooled[:, EXPECTED]}
    verdict = verdicts(columns["p_value"], columns["misfit"])
    return {
        "n_events": counts.events.astype(np.int64),
        **columns,
        "verdict": verdict,
    }, pd.DataFrame(waits)


def _sums(
    intensity: Intensity,
    history: History,
    events: Events,
    slot: np.ndarray,
    n_slots: int,
    scale: np.ndarray | float = 1.0,
) -> np.ndarray:
    """(slots, classes, 4), for rows that are laid out as `kernels.add_waits` needs."""
    sums, rows = np.zeros((n_slots, N_CLASSES, 4)), rows_of(history, events)
    if len(rows):
        whole, slopes = np.zeros((2, len(rows))), np.zeros((len(rows), 2))
        for term in intensity.terms:
            part = term.over(rows, intensity.unit)
            whole += part
            if term.steady:
                slopes[:, 0] += part[0]
            else:
                slopes[:, 1] += (
                    term.quickened(1 + NUDGE).over(rows, intensity.unit)[0] - part[0]
                ) / NUDGE
        slopes /= np.maximum(whole[0], 1e-300)[:, None]
        kernels.add_waits(
            slot.astype(np.int64), whole[1] * scale, np.array(events.count), slopes, sums
        )
    return sums


def _with_ends(events: Events, ends: Events, unit: np.ndarray, end_unit: np.ndarray) -> Events:
    """Unit after unit, each with its events in the order given and then the end of its window."""
    both = Events.joined([events, replace(ends, count=np.zeros(len(ends)))])
    return both[np.argsort(np.append(unit, end_unit), kind="stable")]


def _of_pairs(
    intensity: Intensity, history: History, counts: Counts, shares: np.ndarray, salt: int
) -> np.ndarray:
    sums = np.array(
        history.log.engine.fetch(total(history.each_shard(_pair_sums, intensity, shares, salt)))
    )
    # A silent pair is one wait for a first event, as long as the window.
    mu = sum(term.per_pair(history.nodes) for term in intensity.terms if isinstance(term, Baseline))
    length = history.warp.length(history.log.start, history.log.duration)
    sums[:, 0, EXPECTED] += shares * (counts.pairs - counts.met) * mu * length
    return sums


def _pair_sums(history: History, intensity: Intensity, shares: np.ndarray, salt: int) -> np.ndarray:
    log, nodes = history.log, history.nodes
    shard = log.engine.fetch(log.shards[0])
    lots = thinning.lots(shard.low, shard.high, salt)
    some = np.flatnonzero(lots < shares.max())
    ends = shard.low[some], shard.high[some]
    some = some[lots[some] < np.maximum(shares[nodes.rows(*ends)], shares[nodes.rows(*ends[::-1])])]
    shard, lots = take_pairs(shard, some), lots[some]
    runs = np.arange(0, 2 * len(some), 1 + (log.undirected or nodes.receiving is not None))
    sender, receiver = (ends[runs] for ends in run_ends(shard))
    chosen = lots[runs >> 1] < shares[nodes.rows(sender, receiver)]
    last = Events.each(sender, receiver, np.full(len(runs), float(log.end)))[chosen]
    events = Events.of_runs(shard, runs[chosen])
    rows = _with_ends(events, last, *(pair_keys(x.sender, x.receiver) for x in (events, last)))
    slot = nodes.rows(rows.sender, rows.receiver)
    return _sums(intensity, history.of_shard(shard), rows, slot, len(shares))


def _of_block_pairs(intensity: Intensity, history: History, shares: np.ndarray) -> np.ndarray:
    """A merged process cannot be sampled by pair, so a large log is checked on its beginning."""
    log, nodes = history.log, history.nodes
    until = np.where(shares < 1, log.start + shares * log.duration, log.end)
    events = history.events(_until, nodes.without_ids(), np.where(shares > 0, until, -np.inf))
    events = events[np.argsort(events.time, kind="stable")]
    row = nodes.rows(events.sender, events.receiver)
    listed, first = np.unique(row, return_index=True)
    rows = _with_ends(events, replace(events[first], time=until[listed]), row, listed)
    return _sums(intensity, history, rows, nodes.rows(rows.sender, rows.receiver), len(shares))


def _until(shard: Shard, nodes: Nodes, until: np.ndarray) -> Events:
    ends = until[nodes.pairs.of_runs(shard, nodes.labels)].repeat(shard.lengths.ravel())
    return Events.of(shard, np.flatnonzero(shard.time <= ends))


def _of_senders(
    intensity: Intensity, history: History, sent: np.ndarray, salt: int
) -> tuple[np.ndarray, np.ndarray]:
    """Each block pair's sums, and those of all. One message to many receivers is one event here."""
    nodes, log, codes = history.nodes, history.log, np.arange(len(history.nodes), dtype=np.int32)
    share = min(1.0, SAMPLE_EVENTS / sent.sum())
    chosen = (
        (thinning.node_lots(len(nodes), salt) < share) & nodes.can_send & (sent <= SAMPLE_EVENTS)
    )
    events = history.events(_of_nodes, chosen, log.undirected)
    if log.undirected and len(events):  # Who began an event is drawn by the two ends' rates.
        ways = rows_of(history, events, both_ways=True)
        forth, back = np.sum([term.rate(ways) for term in intensity.terms], axis=0).reshape(2, -1)
        turned = np.random.default_rng(salt).random(len(events)) * (forth + back) < back
        ends = np.where(turned, [events.receiver, events.sender], [events.sender, events.receiver])
        events = Events(ends[0], ends[1], events.time, events.count)[chosen[ends[0]]]
    events = events[np.lexsort((events.time, events.sender))]
    first = np.append(True, (np.diff(events.sender) != 0) | (np.diff(events.time) != 0))[
        : len(events)
    ]
    messages = Events.each(events.sender, events.receiver, events.time)[first]
    n_messages, n_events = (np.bincount(x.sender, x.count, len(nodes)) for x in (messages, events))
    senders = codes[chosen]
    last = Events.each(senders, senders, np.full(len(senders), float(log.end)))
    rows = _with_ends(messages, last, messages.sender, senders)
    scale = ((n_messages + 1) / (n_events + 1))[rows.sender]
    sums = _sums(intensity, history, rows, nodes.labels[rows.sender], nodes.pairs.k, scale)
    a, b = nodes.pairs.ends
    by_row = sums[a] + sums[b] * (log.undirected & (a != b))[:, None, None]
    return np.concatenate([by_row, *[sums.sum(axis=0)[None]] * nodes.pairs.pooled]), sums.sum(
        axis=0
    ) / share


def _of_nodes(shard: Shard, chosen: np.ndarray, either_end: bool) -> Events:
    sender, receiver = run_ends(shard)
    return Events.of_runs(shard, np.flatnonzero(chosen[sender] | (chosen[receiver] & either_end)))
