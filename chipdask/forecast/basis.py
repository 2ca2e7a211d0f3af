"""The intensity and the history that a forecast or a score is made from."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from chipdask.dynamics.adaptive import learn
from chipdask.errors import InputError, option
from chipdask.intensity import History, Intensity
from chipdask.model.histories import history_of
from chipdask.model.result import Result
from chipdask.shard import ShardedLog


@dataclass(frozen=True)
class Basis:
    intensity: Intensity
    history: History
    """Its present nodes are the model's, and those with an event before the cut."""
    n_new_nodes: int
    adapted: bool
    """Whether terms beyond the model's own were learnt from the history."""
    notes: tuple[str, ...]

    @classmethod
    def of(cls, result: Result, log: ShardedLog, cut: float, adapt: bool) -> "Basis":
        """Nothing in it depends on the events at or after the offset `cut`."""
        intensity, history = result.of_pairs("forecast or score"), history_of(result, log)
        if history.nodes.n_new == log.n_nodes:
            raise InputError(
                f"None of the log's {log.n_nodes:,} nodes is in the model (the log has "
                f"{str(log.ids[0])!r}, the model {str(result.nodes.index[0])!r}); check that the "
                f"model is this log's, and {option('sender')} and {option('receiver')}."
            )
        history = history.arriving(cut)
        if not adapt or result.settings.kind.adaptive:
            return cls(intensity, history, history.nodes.n_new, False, ())
        learnt = learn(intensity, history, cut)
        adapted = learnt.weights is not None
        return cls(learnt.intensity, learnt.history, history.nodes.n_new, adapted, learnt.notes)

    def pair_table(
        self, sender: np.ndarray, receiver: np.ndarray, ordered: bool = False
    ) -> pd.DataFrame:
        """The user's ids and the blocks of pairs of codes.

        An undirected pair has its smaller id first, unless the pairs are `ordered` already.
        """
        ids, labels = self.history.nodes.ids.get_level_values(-1), self.history.nodes.labels
        if self.history.log.undirected and not ordered:
            rising = np.asarray(ids[sender] < ids[receiver])
            sender, receiver = np.where(rising, [sender, receiver], [receiver, sender])
        blocks = {"sender_block": labels[sender], "receiver_block": labels[receiver]}
        table = pd.DataFrame({"sender": ids[sender], "receiver": ids[receiver], **blocks})
        return table.astype(dict.fromkeys(blocks, np.int64))


def check_horizon(result: Result, length: float) -> None:
    """Refuse a window so far from the fitted one's scale that its counts would overflow."""
    if not length > 0:
        raise InputError(f"{option('horizon')} must be a positive length of time, not {length:g}.")
    fitted = result.log.duration
    if not 1e-18 * fitted < length < 1e6 * fitted:
        raise InputError(
            f"{option('horizon')} is {length / fitted:.0e} times the length of the fitted log "
            f"({result.log.clock.show_duration(fitted)}); check its unit."
        )
