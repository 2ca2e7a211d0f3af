"""Judge a window by the forecast that the model's rates gave when it began."""

import numpy as np

from chipdask.anomalies.findings import Verdict
from chipdask.anomalies.habit import LEAST_EXPECTED
from chipdask.anomalies.ranking import EVENTS, Ranking, Tests
from chipdask.anomalies.tails import log_at_most
from chipdask.anomalies.windows import Windows
from chipdask.engine import call
from chipdask.engine.compiled import kernel
from chipdask.forecast.basis import Basis
from chipdask.forecast.cascades import COVARIANCE, MEAN, VARIANCE
from chipdask.forecast.count_law import log_tails
from chipdask.forecast.expectation import Expectation
from chipdask.intensity import Window
from chipdask.shard import Shard

Survey = tuple[Ranking, np.ndarray, np.ndarray]
"""The pairs; and by node and by block pair the events, and the mean, the variance with that of
the other direction, and the variance that pairs' pasts add."""


def judge_by_model(basis: Basis, windows: Windows, direction: str, top: int) -> Verdict:
    history, nodes = basis.history, basis.history.nodes
    start, stop = history.warp.at(windows.start), history.warp.at(windows.stop)
    length = history.warp.length(windows.start, windows.length)
    expectation = Expectation.of(Window(history, start, length, basis.intensity.terms))
    level = history.over_shards(_survey, expectation, stop, direction, top)
    while len(level) > 1:
        level = [call(_merge, level[i : i + 2], top) for i in range(0, len(level), 2)]
    pairs, by_node, by_row = history.log.engine.fetch(level[0])

    sides = 1 if nodes.pairs.undirected else 2
    observed, mean, variance = by_node[:, :3].T
    mean = mean + expectation.nodes_without_past(MEAN)[:sides].sum(axis=0)
    variance = variance + expectation.nodes_without_past(COVARIANCE)[:sides].sum(axis=0)
    codes = np.arange(len(nodes))
    rankings = {
        "pairs": pairs,
        "nodes": Ranking.of(
            (codes, codes), mean, *_tests(observed, mean, variance, direction), top
        ),
    }

    rest = expectation.block_pairs_without_past()[:, [MEAN, COVARIANCE, VARIANCE]]
    by_row, rows = by_row + np.column_stack([np.zeros(len(rest)), rest]), nodes.pairs.listed
    observed, mean, both_ways, one_way = by_row[rows].T
    tests = _tests(
        observed, mean, np.where(nodes.pairs.inside[rows], both_ways, one_way), direction
    )
    rankings["block_pairs"] = Ranking.of((rows, rows), mean, *tests, top)

    observed, mean, variance = by_row.sum(axis=0)[:3, None]
    tail = min(log_tails(observed, mean, variance)[0], _at_most(observed, mean, variance)[0])
    return Verdict(rankings, (observed, mean), max(-tail - np.log(2), 0.0), lambda *_: None)


def _tests(
    observed: np.ndarray, mean: np.ndarray, variance: np.ndarray, direction: str
) -> tuple[Tests, Tests]:
    up, down = np.full((2, len(mean)), np.nan)
    if direction != "down":
        rows = np.flatnonzero(observed)
        law = mean[rows], variance[rows]
        up[rows] = (log_tails(np.ones(len(rows)), *law) - log_tails(observed[rows], *law)).clip(0)
    if direction != "up":
        rows = np.flatnonzero(mean >= LEAST_EXPECTED)
        down[rows] = -_at_most(observed[rows], mean[rows], variance[rows])
    return {EVENTS: up}, {EVENTS: down}


@kernel
def _at_most(observed: np.ndarray, mean: np.ndarray, variance: np.ndarray) -> np.ndarray:
    tails = np.empty(len(mean))
    for row in range(len(mean)):
        due = max(mean[row], 1e-300)
        tails[row] = log_at_most(observed[row], due, max(variance[row] / due, 1.001))
    return tails


def _survey(
    shard: Shard, expectation: Expectation, stop: float, direction: str, top: int
) -> Survey:
    parts, nodes = [], expectation.nodes
    by_node, by_row = np.zeros((len(nodes), 3)), np.zeros((nodes.pairs.n_rows, 4))
    for known in expectation.known_pairs(shard):
        observed = known.between(expectation.start, stop)
        for column, values in enumerate(
            (observed, *known.added[:, [MEAN, COVARIANCE, VARIANCE]].T)
        ):
            by_row[:, column] += np.bincount(known.block_pair, values, len(by_row))
            for ends in (known.sender, known.receiver) if column < 3 else ():
                by_node[:, column] += np.bincount(ends, values, len(by_node))
        rows = np.flatnonzero((observed > 0) | (direction != "up"))
        keys = known.sender[rows], known.receiver[rows]
        mean, variance = (
            expectation.without_past(*keys, statistic) + known.added[rows, statistic]
            for statistic in (MEAN, VARIANCE)
        )
        parts.append(
            Ranking.of(keys, mean, *_tests(observed[rows], mean, variance, direction), top)
        )
    return Ranking.merged(parts, top), by_node, by_row


def _merge(parts: list[Survey], top: int) -> Survey:
    rankings, by_node, by_row = zip(*parts, strict=True)
    return Ranking.merged(list(rankings), top), np.sum(by_node, axis=0), np.sum(by_row, axis=0)
