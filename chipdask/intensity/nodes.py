"""The nodes of a model and of a log together."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import sparse

from chipdask.intensity.block_pairs import ENDS, BlockPairs
from chipdask.shard.layout import receiving_side


@dataclass(frozen=True, eq=False)
class Nodes:
    """Arrays are by node code: the log's nodes come first, and then those that it lacks."""

    ids: pd.Index
    labels: np.ndarray
    """int32. A node that the model has not seen is in the largest block of its side."""
    fitted: np.ndarray
    """Each node's place among the model's, or -1."""
    since: np.ndarray
    """From when the node counts among everyone's possible partners: -inf for always, and inf for
    never. Only the share of one partner among all heeds a time in between."""
    receiving: np.ndarray | None
    """In a two-sided log, which nodes are the receivers."""
    pairs: BlockPairs

    @classmethod
    def of(
        cls, ids: pd.Index, fitted: np.ndarray, fitted_labels: np.ndarray, pairs: BlockPairs
    ) -> "Nodes":
        receiving = receiving_side(ids)
        labels = fitted_labels.astype(np.int32)[fitted]
        for side in [True] if receiving is None else [receiving, ~receiving]:
            if (new := side & (fitted < 0)).any():
                labels[new] = np.bincount(labels[side & ~new], minlength=1).argmax()
        return cls(ids, labels, fitted, np.full(len(ids), -np.inf), receiving, pairs)

    def __len__(self) -> int:
        return len(self.labels)

    def without_ids(self) -> "Nodes":
        """What the workers need."""
        return replace(self, ids=pd.RangeIndex(len(self)))

    @property
    def n_new(self) -> int:
        return int(np.count_nonzero(self.present & (self.fitted < 0)))

    @cached_property
    def present(self) -> np.ndarray:
        return self.since < np.inf

    @cached_property
    def can_send(self) -> np.ndarray:
        return self.present if self.receiving is None else self.present & ~self.receiving

    @cached_property
    def can_receive(self) -> np.ndarray:
        return self.present if self.receiving is None else self.present & self.receiving

    @cached_property
    def known_receivers(self) -> np.ndarray:
        return self.can_receive & (self.fitted >= 0)

    @cached_property
    def n_known_senders(self) -> int:
        return int(np.count_nonzero(self.can_send & (self.fitted >= 0)))

    @cached_property
    def sizes(self) -> np.ndarray:
        return np.bincount(self.labels, minlength=self.pairs.k)

    @cached_property
    def members(self) -> np.ndarray:
        """Node codes, block after block."""
        return np.argsort(self.labels, kind="stable").astype(np.int32)

    @cached_property
    def n_pairs(self) -> np.ndarray:
        """(rows,): each block pair's node pairs, silent ones included. They can pass 2^63."""
        ends = (side[:, None].astype(np.float64) for side in (self.can_send, self.can_receive))
        return self.pair_sums(*ends) / (1 + self.pairs.undirected)

    def spread(self, values: np.ndarray, default: float) -> np.ndarray:
        """A value of each of the model's nodes, by code."""
        return np.where(self.fitted >= 0, values[self.fitted], default).astype(values.dtype)

    def rows(self, sender: np.ndarray, receiver: np.ndarray) -> np.ndarray:
        """The rows of these pairs' block pairs."""
        return self.pairs.rows(self.labels.take(sender), self.labels.take(receiver))

    def by_block(self, values: np.ndarray) -> np.ndarray:
        """(k, ...): the sums of (nodes, ...) over each block."""
        n = len(self)
        blocks = sparse.csc_array((np.ones(n), self.labels, np.arange(n + 1)), (self.pairs.k, n))
        return blocks @ values

    def pair_sums(self, sending: np.ndarray, receiving: np.ndarray) -> np.ndarray:
        """(rows,): `sending[i] @ receiving[j]`, over each block pair's ordered pairs of nodes."""
        sums = self.pairs.sums(self.by_block(sending), self.by_block(receiving))
        sums[self.pairs.inside] -= self.by_block(np.vecdot(sending, receiving))
        return np.maximum(sums, 0)

    def table(self, columns: dict[str, np.ndarray]) -> pd.DataFrame:
        """Values by row, as a table of the block pairs that have their own and that can meet."""
        rows = self.pairs.listed
        if self.receiving is not None:
            rows = rows[self.n_pairs[rows] > 0]
        ends = {name: blocks[rows] for name, blocks in zip(ENDS, self.pairs.ends, strict=True)}
        return pd.DataFrame(ends | {name: values[rows] for name, values in columns.items()})

    def new_receivers(self, sender: np.ndarray, time: np.ndarray) -> np.ndarray:
        """How many receivers that the model has not seen count at each time, the sender aside."""
        new = self.can_receive & (self.fitted < 0)
        arrived = np.searchsorted(np.sort(self.since[new]), time)
        return arrived - (new[sender] & (self.since[sender] < time))
