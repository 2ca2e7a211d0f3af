"""Each stage of a fit, taken from a checkpoint if it is there and put there if not."""

import json
from collections.abc import Callable

import numpy as np

from chipdask.assign.blocks import Blocks
from chipdask.dynamics.estimates import Estimates
from chipdask.dynamics.rates import Rates
from chipdask.engine.progress import STAGES, logger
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
    checkpoint: Checkpoint | None, labels: np.ndarray, compute: Callable[[], Estimates]
) -> Estimates:
    saved = checkpoint.load("dynamics") if checkpoint else None
    if saved and np.array_equal(saved.pop("labels"), labels):
        _say_resumed("dynamics")
        mu, decays, own, reply = (saved.pop(f"rates.{n}") for n in ("mu", "decays", "own", "reply"))
        flags = (saved.pop(f"rates.{name}").item() for name in ("undirected", "merged"))
        rates, value = Rates(mu, decays, own, reply, *flags), saved.pop("log_likelihood").item()
        return Estimates(saved, rates, value)
    fit = compute()
    if checkpoint:
        arrays = {f"rates.{name}": value for name, value in vars(fit.rates).items()}
        arrays |= {"labels": labels, "log_likelihood": fit.log_likelihood}
        checkpoint.save("dynamics", fit.columns | arrays)
    return fit


def _say_resumed(name: str) -> None:
    logger.info(
        "%s: taken from the checkpoint", STAGES[name], extra={"stage": name, "resumed": True}
    )
