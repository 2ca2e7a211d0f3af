"""A whole fit, from an event log to a result."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from chipdask.assign.blocks import Blocks
from chipdask.checks import run_checks
from chipdask.dynamics.counts import Counts
from chipdask.dynamics.estimates import Estimates
from chipdask.engine import stage
from chipdask.errors import as_flag, option, spell, warn
from chipdask.model import known_blocks, resuming
from chipdask.model.fitter import Fitter, in_largest_component
from chipdask.model.partition import check_blocks
from chipdask.model.result import LogFacts, Result, merge_table
from chipdask.model.settings import Settings
from chipdask.read import EventLog
from chipdask.shard import ShardedLog, shard_log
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
        given = events.start is not None, events.end is not None
        return in_largest_component(log, *given) if settings.largest_component else log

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
            warn(f"The known blocks number {k}, so {option('n_blocks')} is ignored.")
    fitted = resuming.dynamics(
        checkpoint, log, found.labels, settings, lambda: fitter.dynamics(found.labels, settings)
    )
    result = result_of(fitter, settings, found, *fitted)
    if blocks is not None:
        result.nodes["group"] = groups.array
    return result


def result_of(
    fitter: Fitter, settings: Settings, blocks: Blocks, counts: Counts, estimates: Estimates
) -> Result:
    log, matrix, intensity = fitter.log, fitter.matrix, estimates.intensity
    with stage("checks"):
        placement = fitter.describe(blocks.labels)
        checks = run_checks(intensity, counts, matrix, settings.random_state, placement.merges)
        columns = {"block": blocks.labels.astype(np.int64), **vars(matrix.activity)}
    columns |= {"confidence": placement.confidence, "placed": placement.placed}
    nodes, facts = intensity.nodes(log.ids), LogFacts.of(log)
    doubts = list(_doubts(nodes.table(estimates.columns)))
    for message in doubts:
        warn(message)
    pooled = pd.DataFrame({name: values[-1:] for name, values in estimates.columns.items()})
    return Result(
        settings=settings,
        log=replace(facts, warnings=(*facts.warnings, *(spell(x, as_flag) for x in doubts))),
        nodes=pd.DataFrame(columns, index=log.ids),
        block_pairs=nodes.table(estimates.columns),
        intensity=intensity,
        log_likelihood=estimates.log_likelihood,
        selection=blocks.evidence,
        checks=checks,
        merges=merge_table(placement.merges),
        pooled=pooled if intensity.pairs.pooled else None,
        causes=nodes.table(estimates.causes) if estimates.causes else None,
        notes=tuple(spell(note, as_flag) for note in estimates.notes),
    )


def _doubts(table: pd.DataFrame) -> Iterator[str]:
    """A sentence for each way in which the search fell short of a peak."""
    for flagged, what in (
        (
            table["at_bound"],
            "m is at its bound of 0.9999, which measures nothing: the events there are too few, "
            "or do not come in bursts that end",
        ),
        (~table["converged"], "the search ran out of passes, so the estimates are rough"),
    ):
        if flagged.any():
            a, b = table.loc[flagged.idxmax(), ["sender_block", "receiver_block"]]
            others = f" and {flagged.sum() - 1:,} more" if flagged.sum() > 1 else ""
            yield f"For the block pair {a} to {b}{others}, {what}. Such rows are marked degenerate."
