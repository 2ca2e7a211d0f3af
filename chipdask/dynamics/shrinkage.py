"""The pull of a pooled fit on each block pair.

It is worth a few events, so it decides the parameters of a block pair that has next to none and is
lost in those of a full one. The rate's and the decay's priors are normal in the logarithm, so that
a small, tight group can still be a thousand times as busy as the rest.
"""

import numpy as np
from scipy.special import wrightomega

from chipdask.dynamics.counts import Counts

LOG_PRECISION = 1.0
"""Of log mu and log beta about their pooled values."""
PRIOR_EVENTS = 10.0
"""Each block pair is credited with this many events that had the pooled number of children."""


def pooled_rates(counts: Counts, conversations: np.ndarray) -> np.ndarray:
    """(block pairs,): the rate over all pairs inside blocks, or over all across them."""
    overall = conversations.sum() / counts.exposure.sum()
    rates = np.empty(len(conversations))
    for block_pairs in (counts.table.inside, ~counts.table.inside):
        exposure = counts.exposure[block_pairs].sum()
        rates[block_pairs] = (conversations[block_pairs].sum() + 1) / (exposure + 1 / overall)
    return rates


def shrunk_rates(events: np.ndarray, exposure: np.ndarray, centre: np.ndarray) -> np.ndarray:
    """The likeliest Poisson rates under the prior, in closed form."""
    scale = np.maximum(exposure * centre / LOG_PRECISION, 1e-12)
    return centre * wrightomega(np.log(scale) + events / LOG_PRECISION) / scale
