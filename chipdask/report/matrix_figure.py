"""The count matrix as a picture of all nodes, ordered by family and by block."""

import numpy as np

from chipdask.checks.binned_matrix import MOST_GROUPS, count_bins
from chipdask.intensity.block_pairs import ENDS
from chipdask.report.chart import INKS, Grid, Side, log_axis
from chipdask.report.reading import Reading

PICTURE = 480
"""Its side in pixels, unless every node has its own."""


def count_matrix(fit: Reading) -> Grid:
    cells, level = fit.result.checks.count_matrix, fit.overview
    # The runs of bins are the blocks, or groups of groups, and are laid out family by family.
    run = fit.result.coarse_blocks(MOST_GROUPS)
    part = level.of_block[np.unique(run, return_index=True)[1]]
    run, part = np.argsort(np.argsort(part, kind="stable"))[run], np.sort(part)
    sizes = np.bincount(run, fit.blocks.sizes).astype(np.int64)
    bins = count_bins(sizes)
    if np.bincount(run[np.unique(cells[ENDS])]).max() > 1:
        # Format 1 has bins for every block, and they do not line up within a run.
        cells, bins = cells.assign(sender_bin=0, receiver_bin=0), np.ones_like(sizes)
    first_bin, run_of_bin = np.cumsum(bins) - bins, np.repeat(np.arange(len(bins)), bins)
    place = np.arange(len(run_of_bin)) - first_bin[run_of_bin]
    starts = (np.cumsum(sizes) - sizes)[run_of_bin] - (
        -place * sizes[run_of_bin] // bins[run_of_bin]
    )
    width = np.diff(starts, append=sizes.sum())

    events = np.zeros((len(width), len(width)))
    where = tuple(
        first_bin[run[cells[f"{end}_block"]]] + cells[f"{end}_bin"].to_numpy()
        for end in ("sender", "receiver")
    )
    np.add.at(events, where, cells["n_events"].to_numpy())
    density = np.where(events, events / (np.outer(width, width) - np.diag(width)).clip(1), np.nan)
    low, high = np.nanquantile(density, [0.01, 0.995])

    def side(parts: np.ndarray, title: str) -> tuple[np.ndarray, Side]:
        """Bins differ in width, so each pixel shows the bin that holds the node under it."""
        own, nodes = np.flatnonzero(np.isin(part[run_of_bin], parts)), level.sizes[parts]
        pixels = nodes.sum() if width.max() == 1 else PICTURE
        zoom = pixels / nodes.sum()
        shown = np.searchsorted(np.cumsum(width[own]), (np.arange(pixels) + 0.5) / zoom, "right")
        ends = np.cumsum(nodes) * zoom - 0.5
        ticks: list[tuple[float, str]] = []
        for centre, number in zip(ends - nodes * zoom / 2, parts, strict=True):
            if fit.k > 1 and (not ticks or centre - ticks[-1][0] >= pixels / 18):
                ticks.append((centre, level.short_names[number]))
        return own[shown], Side(title, ticks, list(ends[:-1]) if len(parts) <= 30 else ())

    titles = ("nodes", "nodes") if fit.undirected else ("senders", "receivers")
    (rows, down), (columns, across) = map(side, level.sides, titles)
    cell = "one pair of nodes" if width.max() == 1 else "the average over a batch of pairs"
    order = "by group, and within a group from" if fit.k > 1 else "from"
    if fit.has_families:
        order = "by family, then in runs of like groups, and within a run from"
    return Grid(
        "Who interacts with whom",
        f"Nodes are sorted {order} the most active to the least. Each cell is {cell}; "
        "darker means more events."
        + (" Real groups show as rectangles that differ from their neighbours." * (fit.k > 1)),
        density[np.ix_(rows, columns)],
        log_axis(low, max(high, 3 * low), "events per pair"),
        INKS,
        down,
        across,
    )
