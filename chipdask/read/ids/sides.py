"""How the nodes of a two-sided log are named."""

import numpy as np
import pandas as pd


def sided_ids(senders: pd.Index, receivers: pd.Index) -> pd.MultiIndex:
    """An index of `side` and `node`, with all senders first."""
    codes, nodes = senders.append(receivers).factorize()
    sides = np.repeat([0, 1], [len(senders), len(receivers)])
    return pd.MultiIndex([["sender", "receiver"], nodes], [sides, codes], names=["side", "node"])
