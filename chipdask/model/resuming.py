"""Each stage of a fit, taken from a checkpoint if it is there and put there if not."""

import io
import json
from collections.abc import Callable

import numpy as np
import pandas as pd

from chipdask.assign.blocks import Blocks
from chipdask.dynamics.counts import Counts
from chipdask.dynamics.estimates import Estimates
from chipdask.engine.progress import STAGES, logger
from chipdask.model.settings import Settings
from chipdask.model.term_files import from_tables, to_tables
from chipdask.shard import ShardedLog
from chipdask.shard.saved import load_shards, save_shards
from chipdask.store import Checkpoint


def shards(checkpoint: Checkpoint | None, compute: Callable[[], ShardedLog]) -> ShardedLog:
    if checkpoint and (saved := load_shards(checkpoint)):
        _say_resumed("shuffle")
        return saved
    log = compute()
    if checkpoint:
        save_shards(log, checkpoint)
    return log


def blocks(checkpoint: Checkpoint | None, compute: Callable[[], Blocks]) -> Blocks:
    if checkpoint and (saved := checkpoint.load("blocks")):
        _say_resumed("kmeans")
        return Blocks(saved["labels"], json.loads(saved["evidence"][0]))
    found = compute()
    if checkpoint:
        evidence = np.array([json.dumps(found.evidence)], object)
        checkpoint.save("blocks", {"labels": found.labels, "evidence": evidence})
    return found


def dynamics(
    checkpoint: Checkpoint | None,
    log: ShardedLog,
    labels: np.ndarray,
    settings: Settings,
    compute: Callable[[], tuple[Counts, Estimates]],
) -> tuple[Counts, Estimates]:
    saved = checkpoint.load("dynamics") if checkpoint else None
    if saved and "facts" in saved and np.array_equal(saved["labels"], labels):
        _say_resumed("dynamics")

        def table(name: str) -> pd.DataFrame:
            return pd.read_parquet(io.BytesIO(saved[f"{name}.parquet"].tobytes()))

        counts, (facts, rest) = Counts.of(log, labels), json.loads(saved["facts"][0])
        columns, causes = (
            {k: v.to_numpy() for k, v in table(x).items()} for x in ("columns", "causes")
        )
        intensity = from_tables(settings.kind, facts, table, labels, counts.table)
        return counts, Estimates(columns, intensity, causes=causes, **rest)
    counts, fit = compute()
    if checkpoint:
        facts, tables = to_tables(fit.intensity)
        tables |= {"columns": pd.DataFrame(fit.columns), "causes": pd.DataFrame(fit.causes)}
        rest = {k: vars(fit)[k] for k in ("log_likelihood", "exact", "ties_excite", "notes")}
        arrays = {
            f"{k}.parquet": np.frombuffer(v.to_parquet(), np.uint8) for k, v in tables.items()
        }
        arrays |= {"labels": labels, "facts": np.array([json.dumps([facts, rest])], object)}
        checkpoint.save("dynamics", arrays)
    return counts, fit


def _say_resumed(name: str) -> None:
    logger.info(
        "%s: taken from the checkpoint", STAGES[name], extra={"stage": name, "resumed": True}
    )
