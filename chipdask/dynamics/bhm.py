"""The block Hawkes model (Junuthula et al. 2019): one process over each block pair's merged events.

Each event then falls on one of the block pair's pairs at random. `mu` is reported per pair, as for
the other models.
"""

import numpy as np

from chipdask.dynamics.counts import Counts
from chipdask.dynamics.estimates import Estimates
from chipdask.dynamics.hawkes import Surface
from chipdask.dynamics.maximum_likelihood import fit_surface, scanned
from chipdask.dynamics.poisson import fit_poisson
from chipdask.dynamics.stream_kernels import NEW_PAIR
from chipdask.dynamics.streams import Layout, Stream, Streams, lay_out
from chipdask.engine import Parcels, call, exchange, share
from chipdask.intensity.terms.merged import MergedBaseline, MergedExcitation
from chipdask.shard import Shard


def fit_bhm(counts: Counts, paper: bool = False) -> Estimates:
    """Maximum likelihood. A block pair with no events gets the Poisson model's rate."""
    streams = _merged_streams(counts)
    pairs, empty = np.maximum(counts.pairs, 1), counts.events == 0
    start = scanned(streams, np.flatnonzero(~empty))
    start[empty, 0] = np.log(fit_poisson(counts, paper).columns["mu"] * pairs)[empty]
    columns, value = fit_surface(Surface(streams), start)
    m, beta = np.where(empty, 0.0, columns["m"]), columns["beta"]
    intensity = counts.intensity(MergedBaseline(columns["mu"]), MergedExcitation.of_chip(m, beta))
    columns |= {name: columns[name] / pairs for name in ("mu", "mu_se")}
    value -= float(counts.events @ np.log(pairs))  # For which pair each event fell on.
    return Estimates(columns | {"m": m, "alpha": m * beta}, intensity, value, ties_excite=True)


def _merged_streams(counts: Counts) -> Streams:
    """Streams with one run per block pair. That takes a second shuffle, and a block pair cannot be
    split."""
    log, layout = counts.log, share(Streams.of(counts, strict=False).layout)
    n_parts = min(len(log.shards), int(np.count_nonzero(counts.events)))
    routed = [call(_route, shard, layout, n_parts) for shard in log.shards]
    held = log.engine.hold([call(_merge, runs) for runs in exchange(log.engine, routed, n_parts)])
    watched = (counts.pairs > 0) * 1.0
    return Streams(log, None, held, counts.events, watched * log.duration, watched)


def _route(shard: Shard, layout: Layout, n_parts: int) -> Parcels:
    stream = lay_out(shard, layout)
    block_pair = np.repeat(stream.block_pairs, np.diff(stream.starts))
    part = ((block_pair + block_pair // layout.table.k) % n_parts).astype(np.uint16)
    records = np.column_stack([block_pair, stream.time[1:].view(np.int64)])
    bounds = np.append(0, np.cumsum(np.bincount(part, minlength=n_parts)))
    return Parcels(records[np.argsort(part, kind="stable")], bounds)


def _merge(runs: list[np.ndarray]) -> Stream:
    records = np.concatenate(runs)
    block_pair, time = records[:, 0], records[:, 1].view(np.float64)
    order = np.lexsort((time, block_pair))
    block_pairs, first = np.unique(block_pair[order], return_index=True)
    weight = np.ones(len(time) + 1, np.float32)
    weight[first + 1] = NEW_PAIR
    starts = np.append(first, len(time)) + 1
    time = np.append(0.0, time[order])
    return Stream(block_pairs, starts, time, weight, np.zeros(0, bool), np.zeros(0))
