"""The main partners of the busiest nodes, for the report's look-up."""

import numpy as np
import pandas as pd

from chipdask.engine import call
from chipdask.engine.compiled import kernel
from chipdask.matrix import CountMatrix
from chipdask.matrix.tiles import Tile

MOST_NODES, MOST_PARTNERS = 10_000, 5
"""These take under a megabyte of the page."""


def busiest(events: np.ndarray, most: int) -> np.ndarray:
    """The places of the largest counts, from the largest down. Of equal ones, the first leads."""
    least = np.partition(events, -most)[-most] if most < len(events) else 0
    places = np.flatnonzero(events >= least)
    return places[np.argsort(-events[places], kind="stable")[:most]]


def partner_table(matrix: CountMatrix) -> pd.DataFrame:
    """A pass over the chosen nodes' rows of the tiles."""
    nodes = np.sort(busiest(matrix.activity.sent + matrix.activity.received, MOST_NODES))
    events = matrix.forward if matrix.undirected else matrix.forward + matrix.backward
    rows = np.split(nodes, np.searchsorted(nodes, matrix.first_rows[1:-1]))
    steps = [call(_of_tile, *both, events) for both in zip(matrix.tiles, rows, strict=True)]
    partner, count = np.concatenate(matrix.engine.fetch_all(steps), axis=1).reshape(2, -1)
    table = {"node_row": nodes.repeat(MOST_PARTNERS), "partner_row": partner, "n_events": count}
    return pd.DataFrame({name: values[count > 0] for name, values in table.items()})


def _of_tile(tile: Tile, nodes: np.ndarray, events: np.ndarray) -> np.ndarray:
    found = np.zeros((2, len(nodes), MOST_PARTNERS), np.int64)
    _keep_largest(*tile.arrays, nodes - tile.first, events, found[0], found[1])
    return found


@kernel
def _keep_largest(
    starts: np.ndarray,
    column: np.ndarray,
    kind: np.ndarray,
    rows: np.ndarray,
    events: np.ndarray,
    partner: np.ndarray,
    count: np.ndarray,
) -> None:
    """Fill `partner` and `count`, each (rows, places), by insertion."""
    for at in range(len(rows)):
        for entry in range(starts[rows[at]], starts[rows[at] + 1]):
            value, place = events[kind[entry]], count.shape[1] - 1
            if value > count[at, place]:
                while place and value > count[at, place - 1]:
                    partner[at, place] = partner[at, place - 1]
                    count[at, place] = count[at, place - 1]
                    place -= 1
                partner[at, place], count[at, place] = column[entry], value
