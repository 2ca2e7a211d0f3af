"""What the page's look-up knows of each node. `templates/lookup.js` reads it."""

import json
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from chipdask.checks.partners import MOST_NODES, busiest
from chipdask.report.reading import Reading

MOST_BYTES = 1_500_000
"""With long ids, the look-up holds fewer nodes."""


@dataclass(frozen=True)
class LookUp:
    data: str
    """JSON in which no character can end a script element."""
    n_busiest: int
    example: str


def look_up(fit: Reading, named: Sequence[int] = ()) -> LookUp:
    """The busiest nodes, and the rows of others that the page has `named`."""
    rows = busiest(fit.node_events, MOST_NODES)
    example = fit.ids(rows[:1], 40)[0]
    while True:
        held = np.append(rows, np.setdiff1d(np.array(named, np.int64), rows))
        data = json.dumps(_columns(fit, held), separators=(",", ":"))
        for character in "<>&":
            data = data.replace(character, f"\\u{ord(character):04x}")
        if len(data) <= MOST_BYTES or len(rows) == 1:
            return LookUp(data, len(rows), example)
        rows = rows[: max(1, int(0.9 * len(rows) * MOST_BYTES / len(data)))]


def _columns(fit: Reading, rows: np.ndarray) -> dict[str, object]:
    """Lists in the order of `rows`. The ids go on with those that are only someone's partner."""
    nodes, pairs = fit.result.nodes, fit.result.checks.partners
    node, partner, events = pairs.to_numpy().T if len(pairs) else np.empty((3, 0), np.int64)
    place = np.full(len(nodes), -1)
    place[rows] = np.arange(len(rows))
    kept = np.flatnonzero(place[node] >= 0)
    kept = kept[np.argsort(place[node[kept]], kind="stable")]
    known = np.append(rows, np.setdiff1d(partner[kept], rows))
    place[known] = np.arange(len(known))
    blocks, block = np.unique(fit.result.labels[rows], return_inverse=True)
    family = [fit.overview.names[number] for number in fit.overview.of_block[blocks]]
    columns: dict[str, object] = {
        "complete": len(rows) == len(nodes),
        "undirected": fit.undirected,
        "groups": [fit.blocks.names[number] for number in blocks],
        "sizes": fit.blocks.sizes[blocks].tolist(),
        "families": family if fit.has_families else [],
        "id": fit.ids(known),
        "group": block.tolist(),
        "unplaced": np.flatnonzero(fit.unplaced[rows]).tolist(),
        "bounds": np.searchsorted(place[node[kept]], np.arange(len(rows) + 1)).tolist(),
        "partner": place[partner[kept]].tolist(),
        "events": events[kept].tolist(),
    }
    columns |= {
        name: nodes[name].to_numpy(np.int64)[rows].tolist()
        for name in ("sent", "received", "partners")
        if name in nodes
    }
    if "confidence" in nodes and fit.k > 1:
        columns["confidence"] = np.rint(100 * nodes["confidence"].iloc[rows]).astype(int).tolist()
    if fit.result.two_sided:
        receiving = nodes.index[known].get_level_values("side") == "receiver"
        columns["receiving"] = receiving.astype(int).tolist()
    return columns
