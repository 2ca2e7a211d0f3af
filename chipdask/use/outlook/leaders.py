"""The highest-scoring pairs, kept short on each shard and while they are merged."""

from dataclasses import dataclass
from functools import partial, update_wrapper

import numpy as np

from chipdask.engine import Step, fold


@dataclass(frozen=True)
class Leaders:
    """Pairs by falling score, and by node codes among equals. Arrays have a row for each."""

    sender: np.ndarray
    receiver: np.ndarray
    score: np.ndarray
    values: np.ndarray
    """(rows, columns): whatever else is to be reported."""

    def __sizeof__(self) -> int:
        return self.sender.nbytes + self.receiver.nbytes + self.score.nbytes + self.values.nbytes


def best_rows(sender: np.ndarray, receiver: np.ndarray, score: np.ndarray, top: int) -> np.ndarray:
    """The rows of the `top` highest scores, in order."""
    rows = np.arange(len(score))
    if len(score) > top:
        rows = np.flatnonzero(score >= np.partition(score, -top)[-top])
    return rows[np.lexsort((receiver[rows], sender[rows], -score[rows]))[:top]]


def merge_leaders(parts: list[Leaders], top: int) -> Leaders:
    sender, receiver, score, values = (
        np.concatenate([getattr(part, name) for part in parts])
        for name in ("sender", "receiver", "score", "values")
    )
    rows = best_rows(sender, receiver, score, top)
    return Leaders(sender[rows], receiver[rows], score[rows], values[rows])


def fold_leaders(steps: list[Step], top: int) -> Step:
    return fold(update_wrapper(partial(merge_leaders, top=top), merge_leaders), steps)
