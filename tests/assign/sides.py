"""Two-sided logs with planted groups on each side."""

from dataclasses import replace

import numpy as np
import pandas as pd

from tests.shard.frames import sharded


def two_sided(affinity, size=100, degree=20, seed=0):
    """The sharded log and its nodes' groups. Each side numbers its nodes from 0."""
    rng = np.random.default_rng(seed)
    n_left, n_right = affinity.shape
    pair = rng.choice(affinity.size, n_left * size * degree, p=affinity.ravel() / affinity.sum())
    groups = np.array(np.divmod(pair, n_right)) + np.array([[0], [n_left]])
    ends = size * groups + rng.integers(size, size=groups.shape)
    log = sharded(
        pd.DataFrame({"sender": ends[0], "receiver": ends[1], "time": rng.random(len(pair))})
    )
    codes = log.ids.to_numpy()
    assert (np.diff(codes) > 0).all()
    sides = np.where(codes < n_left * size, "sender", "receiver")
    nodes = np.where(sides == "sender", codes, codes - n_left * size)
    ids = pd.MultiIndex.from_arrays([sides, nodes], names=["side", "node"])
    return replace(log, ids=ids), codes // size
