"""The sparse count matrix, tiled by rows on the workers."""

from chipdask.matrix.build import count_matrix
from chipdask.matrix.components import largest_component
from chipdask.matrix.tiles import CountMatrix, Tile

__all__ = ["CountMatrix", "Tile", "count_matrix", "largest_component"]
