"""Connected components, ignoring direction."""

import numpy as np

from chipdask.engine import call, fold
from chipdask.matrix import kernels
from chipdask.matrix.tiles import CountMatrix, Tile


def largest_component(matrix: CountMatrix) -> np.ndarray:
    """Marks the nodes of the component that has the most."""
    forests = [call(_forest, tile, matrix.n_nodes) for tile in matrix.tiles]
    root = matrix.engine.fetch(fold(_merge_forests, forests))
    return root == np.bincount(root).argmax()


def _forest(tile: Tile, n_nodes: int) -> np.ndarray:
    parent = np.arange(n_nodes, dtype=np.uint32)
    rows = np.repeat(parent[tile.first : tile.first + tile.n_rows], np.diff(tile.starts))
    kernels.join(parent, rows, tile.column)
    return parent


def _merge_forests(forests: list[np.ndarray]) -> np.ndarray:
    parent, nodes = forests[0].copy(), np.arange(len(forests[0]), dtype=np.uint32)
    for forest in forests[1:]:
        kernels.join(parent, nodes, forest)
    return parent
