"""The benchmark's logs: lakes, with ten equal blocks, and towns, with many unequal ones."""

import numpy as np

from chipdask import Simulation, simulate

SIZES = {
    "lake-small": (43_953, 850_000),
    "lake-medium": (100_000, 10_000_000),
    "lake-large": (1_000_000, 100_000_000),
    "lake-huge": (5_000_000, 1_000_000_000),
    "lake-wide": (20_000_000, 200_000_000),
}
"""Nodes and events."""
TOWNS = {
    "town-small": (100_000, 200, 1_500_000, 0.7),
    "town-faint": (100_000, 100, 900_000, 0.45),
    "town-large": (500_000, 1_000, 8_000_000, 0.7),
    "town-tenfold": (1_000_000, 2_000, 15_000_000, 0.7),
}
"""Nodes, blocks, conversations, and the chance that one stays inside its block."""
N_BLOCKS = 10
DURATION = 1000.0
# Each is (inside a block, across blocks).
CONVERSATIONS = np.array([0.7, 0.3])
M = np.array([0.75, 0.6])
BETA = np.array([0.5, 0.2])


def workload(name: str, seed: int = 0, shrink: int = 1) -> Simulation:
    if name in TOWNS:
        n_nodes, n_blocks, conversations, inside = TOWNS[name]
        sizes = (n_nodes // shrink, max(2, n_blocks // shrink), conversations // shrink)
        return town(*sizes, inside, seed)
    n_nodes, n_events = SIZES[name]
    return lake(n_nodes // shrink, n_events // shrink, seed)


def town(n_nodes: int, n_blocks: int, conversations: int, inside: float, seed: int) -> Simulation:
    return simulate(
        n_nodes=n_nodes,
        n_blocks=n_blocks,
        duration=DURATION,
        conversations=conversations,
        inside=inside,
        m=0.6,
        beta=0.5,
        random_state=seed,
    )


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
