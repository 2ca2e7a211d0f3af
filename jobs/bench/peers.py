"""What a user would try first: modularity on the simple graph, fed by DuckDB's group-by.

`python -m jobs.bench.peers NAME FILES OUT` saves each node's group in OUT, and prints the seconds
from the start of the query to the last label.
"""

import random
import sys
import time

import duckdb
import igraph
import networkit
import numpy as np

PAIRS = """
select least(sender, receiver) as low, greatest(sender, receiver) as high
from read_parquet(?) group by all
"""


def leiden(low: np.ndarray, high: np.ndarray, seed: int = 0) -> np.ndarray:
    """igraph's Leiden, with its default two iterations, on distinct pairs of nodes from 0."""
    igraph.set_random_number_generator(random.Random(seed))
    graph = igraph.Graph(int(high.max()) + 1, np.column_stack([low, high]))
    return np.array(graph.community_leiden("modularity").membership)


def louvain(low: np.ndarray, high: np.ndarray, seed: int = 0) -> np.ndarray:
    """NetworKit's parallel Louvain, with refinement."""
    networkit.setSeed(seed, False)
    graph = networkit.Graph(int(high.max()) + 1)
    graph.addEdges((low.astype(np.uint64), high.astype(np.uint64)))
    return np.array(networkit.community.PLM(graph, refine=True).run().getPartition().getVector())


PEERS = {"Leiden": leiden, "Louvain": louvain}

if __name__ == "__main__":
    name, files, out = sys.argv[1:]
    began = time.perf_counter()
    low, high = map(np.asarray, duckdb.execute(PAIRS, [files]).fetchnumpy().values())
    labels = PEERS[name](low, high)
    print(time.perf_counter() - began)
    np.save(out, labels)
