"""The benchmark's logs: ten equal blocks over a window of 1000, at three sizes."""

import numpy as np

from chipdask import Simulation, simulate

SIZES = {
    "lake-small": (43_953, 850_000),
    "lake-medium": (100_000, 10_000_000),
    "lake-large": (1_000_000, 100_000_000),
}
N_BLOCKS = 10
DURATION = 1000.0
# Each is (inside a block, across blocks).
CONVERSATIONS = np.array([0.7, 0.3])
M = np.array([0.75, 0.6])
BETA = np.array([0.5, 0.2])


def workload(name: str, seed: int = 0) -> Simulation:
    return lake(*SIZES[name], seed)


def lake(n_nodes: int, n_events: int, seed: int = 0) -> Simulation:
    """A log with about this many events."""
    size = n_nodes / N_BLOCKS
    pairs = n_nodes * np.array([size - 1, n_nodes - size])
    # The window's end cuts the last conversations short.
    length = (1 - M / ((1 - M) * BETA * DURATION)) / (1 - M)
    conversations = n_events / (CONVERSATIONS @ length)
    mu = conversations * CONVERSATIONS / pairs / DURATION
    return simulate(
        n_nodes=n_nodes,
        n_blocks=N_BLOCKS,
        duration=DURATION,
        mu=mu,
        m=M,
        beta=BETA,
        random_state=seed,
    )
