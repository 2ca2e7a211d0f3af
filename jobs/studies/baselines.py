"""What a user might try first to rank the pairs that will meet in a coming window."""

import numpy as np
import pandas as pd
from sklearn.ensemble import HistGradientBoostingClassifier

MEMORIES = np.array([0.03, 0.3, 1, 3, 30])
"""Of the decayed counts, in lengths of the window."""
TRAINING_WINDOWS = 8
BUSIEST = 150
"""All pairs among this many of the nodes that were busiest lately are candidates too."""


class Past:
    """Candidate pairs at one time, with decayed counts of the pair, its reverse and both nodes."""

    def __init__(self, frame: pd.DataFrame, n_nodes: int, at: float, length: float) -> None:
        sender, receiver, time = (x.to_numpy() for _, x in frame[frame["time"] <= at].items())
        faded = np.exp(-np.outer(at - time, 1 / (MEMORIES * length))).T
        sent, received = (
            np.column_stack([np.bincount(end, x, n_nodes) for x in faded])
            for end in (sender, receiver)
        )
        busy = np.argsort(-(sent + received)[:, 2], kind="stable")[:BUSIEST]
        among = (busy[:, None] * n_nodes + busy)[~np.eye(len(busy), dtype=bool)]
        keys = sender * n_nodes + receiver
        self.keys = np.unique(np.concatenate([keys, receiver * n_nodes + sender, among]))
        i, j = np.divmod(self.keys, n_nodes)
        own = np.column_stack(
            [np.bincount(np.searchsorted(self.keys, keys), x, len(i)) for x in faded]
        )
        back = own[np.searchsorted(self.keys, j * n_nodes + i)]
        self.features = np.hstack([own, back, sent[i], received[i], sent[j], received[j]])
        self.decayed_count = own[:, list(MEMORIES).index(1)]


def pairs_that_meet(frame: pd.DataFrame, n_nodes: int, at: float, length: float) -> np.ndarray:
    window = frame[(frame["time"] > at) & (frame["time"] <= at + length)]
    return np.unique(window["sender"] * n_nodes + window["receiver"])


def fit_boosting(
    frame: pd.DataFrame, n_nodes: int, until: float, length: float
) -> HistGradientBoostingClassifier:
    """On the last windows before `until`, as far as they leave some past to go by."""
    step = min(length, (until - frame["time"].iloc[0] - length) / (2 * TRAINING_WINDOWS))
    starts = until - length - step * np.arange(TRAINING_WINDOWS)
    pasts = [Past(frame, n_nodes, at, length) for at in starts]
    met = [
        np.isin(p.keys, pairs_that_meet(frame, n_nodes, at, length))
        for p, at in zip(pasts, starts, strict=True)
    ]
    boosting = HistGradientBoostingClassifier(
        learning_rate=0.05, l2_regularization=1, random_state=0
    )
    return boosting.fit(np.vstack([past.features for past in pasts]), np.concatenate(met))
