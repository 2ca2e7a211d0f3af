"""Count matrices in a chosen number of tiles."""

from unittest.mock import patch

from chipdask.matrix import build, count_matrix


def tiled(log, n_tiles):
    smallest = max(1, 2 * log.n_pairs // n_tiles)
    with patch.multiple(build, TILE_ENTRIES=1, SMALLEST_TILE=smallest):
        return count_matrix(log)
