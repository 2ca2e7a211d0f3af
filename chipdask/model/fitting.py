"""A whole fit, from an event log to a result."""

from dataclasses import replace

import numpy as np
import pandas as pd

from chipdask.assign.blocks import Blocks
from chipdask.checks import run_checks
from chipdask.dynamics.estimates import Estimates
from chipdask.engine import stage
from chipdask.errors import InputError, warn
from chipdask.matrix import count_matrix, largest_component
from chipdask.model import known_blocks, resuming
from chipdask.model.fitter import Fitter
from chipdask.model.partition import check_blocks
from chipdask.model.result import LogFacts, Result
from chipdask.model.settings import Settings
from chipdask.read import EventLog
from chipdask.shard import ShardedLog, keep_nodes, shard_log
from chipdask.store import Checkpoint


def fit(
    events: EventLog,
    settings: Settings,
    blocks: pd.Series | None = None,
    checkpoint: Checkpoint | None = None,
) -> Result:
    groups = None if blocks is None else known_blocks.as_series(blocks)
    return fit_shards(load_or_shard(events, settings, checkpoint), settings, groups, checkpoint)


def load_or_shard(
    events: EventLog, settings: Settings, checkpoint: Checkpoint | None = None
) -> ShardedLog:
    """The events that a fit with these settings uses, on the workers."""

    def shard() -> ShardedLog:
        log = shard_log(events, bool(settings.undirected))
        return _largest_component(log, events) if settings.largest_component else log

    return resuming.shards(checkpoint, shard)


def fit_shards(
    log: ShardedLog,
    settings: Settings,
    blocks: pd.Series | None = None,
    checkpoint: Checkpoint | None = None,
    earlier: pd.Series | None = None,
) -> Result:
    """`blocks` are known groups. `earlier` are another fit's, to be kept where they still fit."""
    fitter = Fitter(log)
    if blocks is None:
        found = resuming.blocks(checkpoint, lambda: fitter.blocks(settings, earlier))
    else:
        labels, groups = known_blocks.match_blocks(blocks, log.ids)
        found, k = Blocks(labels, {"rule": "known"}), int(labels.max()) + 1
        check_blocks(k, log.n_nodes)
        if settings.n_blocks not in ("auto", k):
            message = f"The known blocks number {k}, so n_blocks={settings.n_blocks} is ignored."
            warn(message)
    fitter.forget_spectra()
    labels = found.labels
    estimates = resuming.dynamics(checkpoint, labels, lambda: fitter.dynamics(labels, settings))
    result = result_of(fitter, settings, found, estimates)
    if blocks is not None:
        result.nodes["group"] = groups.array
    return result


def result_of(fitter: Fitter, settings: Settings, blocks: Blocks, estimates: Estimates) -> Result:
    log, matrix, rates = fitter.log, fitter.matrix, estimates.rates
    with stage("checks"):
        checks = run_checks(log, matrix, blocks.labels, rates, int(settings.random_state))
        columns = {"block": blocks.labels.astype(np.int64), **vars(matrix.activity)}
    a, b = np.divmod(np.arange(rates.mu.size), rates.n_blocks)
    table = pd.DataFrame({"sender_block": a, "receiver_block": b, **estimates.columns})
    return Result(
        settings=settings,
        log=LogFacts.of(log),
        nodes=pd.DataFrame(columns, index=log.ids),
        block_pairs=table[a <= b].reset_index(drop=True) if log.undirected else table,
        rates=rates,
        log_likelihood=estimates.log_likelihood,
        selection=blocks.evidence,
        checks=checks,
    )


def _largest_component(log: ShardedLog, events: EventLog) -> ShardedLog:
    keep = largest_component(count_matrix(log))
    if keep.all():
        return log
    part, first, last = keep_nodes(log, keep, "outside_largest_component")
    start = first if events.start is None else log.start
    end = last if events.end is None else log.end
    if start == end:
        raise InputError("All events of the largest component are at one instant.")
    return replace(part, start=start, end=end, resolution=min(part.resolution, end - start))
