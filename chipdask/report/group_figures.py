"""Figures about the groups: how many, how large, who is in them and who meets whom."""

import numpy as np

from chipdask.checks.binned_matrix import count_bins
from chipdask.report.chart import (
    BLUE,
    GREY,
    INKS,
    ORANGE,
    Chart,
    Grid,
    Marks,
    category_axis,
    linear_axis,
    log_axis,
    row_axis,
)
from chipdask.report.reading import Reading
from chipdask.report.wording import as_typed, number, percent, several

PICTURE = 480
"""The side of the count matrix's picture, in pixels, unless every node has its own."""
_VIEWS = {
    "presence": "who is in contact with whom",
    "volume": "how much each pair interacts",
    "bursts": "how long each pair's exchanges run",
    "direction": "which way each pair's events go",
    "count": "each pair's event count",
    "binary": "who is in contact with whom",
}


def singular_values(fit: Reading) -> Chart | None:
    selection = fit.result.selection
    values = np.array(selection.get("singular_values", []), np.float64)
    if not len(values):
        return None
    rank = np.arange(1, len(values) + 1)
    used = rank <= fit.k
    marks = [
        Marks("dot", rank[rows], values[rows], colour=colour, label=label, tips=tips)
        for rows, colour, label in ((used, BLUE, "used"), (~used, GREY, "not used"))
        if (tips := [f"Pattern {i}: {number(values[i - 1])}" for i in rank[rows]])
    ]
    view = _VIEWS.get(selection.get("view", ""), "the counts")
    caption = f"Each dot is the strength of one pattern in {view}. "
    if threshold := selection.get("threshold"):
        line = (0.5, threshold, len(values) + 0.5, threshold)
        marks.insert(0, Marks("line", *line, ORANGE, "what chance would give"))
        caption += "Dots above the line are more than chance, and each such dot supports one group."
        caption += " Those well below it are rough, and likely too low."
    else:
        caption += "A sharp drop after the last used dot means that the number of groups is clear."
    x = linear_axis(0.5, max(len(values), 5) + 0.5, "pattern, strongest first")
    y = linear_axis(0, 1.06 * max(values.max(), threshold or 0), "singular value")
    return Chart("Evidence for the number of groups", caption, x, y, marks)


def held_out(fit: Reading) -> Chart | None:
    tried = fit.result.selection.get("held_out", [])
    rows = np.array([(row["n_blocks"], row["test_log_likelihood"]) for row in tried], np.float64)
    if not len(rows) or not np.isfinite(rows[:, 1]).any():
        return None
    k, score = rows[np.isfinite(rows[:, 1])].T
    tips = [
        f"{several(count, 'group')}: {value:.3f}" for count, value in zip(k, score, strict=True)
    ]
    margin = 0.08 * np.ptp(score) or 0.1
    return Chart(
        "How well each number of groups predicts",
        "Each number of groups was fitted to earlier events and scored on later ones. "
        "Higher is better.",
        linear_axis(0.5, max(k.max(), 5) + 0.5, "groups"),
        linear_axis(score.min() - margin, score.max() + margin, "log-likelihood per later event"),
        [
            Marks("line", k[:-1], score[:-1], k[1:], score[1:], GREY),
            Marks("dot", k, score, colour=GREY, tips=tips),
            Marks("dot", k[k == fit.k], score[k == fit.k], label="chosen"),
        ],
    )


def block_sizes(fit: Reading) -> Chart:
    sizes, place = fit.result.sizes, np.arange(fit.k)
    tips = [
        f"Group {name}: {several(size, 'node')} ({percent(size / sizes.sum())})"
        for name, size in zip(fit.names, sizes, strict=True)
    ]
    half = 0.4 if fit.k <= 60 else 0.5
    return Chart(
        "Size of each group",
        "Every node belongs to exactly one group.",
        category_axis(fit.short_names, "group", most=15),
        linear_axis(0, max(1.06 * sizes.max(), 5), "nodes"),
        [Marks("box", place - half, 0, place + half, sizes, tips=tips)],
    )


def members(fit: Reading, block: int, top: int) -> Chart:
    ids, events = zip(*fit.members(block, top), strict=True)
    place = np.arange(len(ids))
    return Chart(
        f"Most active members of group {fit.short_names[block]}",
        "",
        linear_axis(0, max(1.05 * max(events), 5), "events"),
        row_axis([as_typed(node, 40) for node in ids]),
        [Marks("box", 0, place - 0.35, events, place + 0.35)],
    )


def count_matrix(fit: Reading) -> Grid:
    sizes, cells = fit.result.sizes, fit.result.checks.count_matrix
    n_nodes, bins = int(sizes.sum()), count_bins(sizes)
    first_bin, first_node = np.cumsum(bins) - bins, np.cumsum(sizes) - sizes
    block = np.repeat(np.arange(fit.k), bins)
    place = np.arange(len(block)) - first_bin[block]
    edges = np.append(first_node[block] - (-place * sizes[block] // bins[block]), n_nodes)

    density = np.full((len(block), len(block)), np.nan)
    rows, columns = (
        first_bin[cells[f"{side}_block"]] + cells[f"{side}_bin"].to_numpy()
        for side in ("sender", "receiver")
    )
    width = np.diff(edges).astype(np.float64)
    pairs = width[rows] * (width[columns] - (rows == columns))
    density[rows, columns] = cells["n_events"].to_numpy() / pairs

    # Bins differ in width, so each pixel shows the bin that holds the node under it.
    side = n_nodes if width.max() == 1 else PICTURE
    zoom = side / n_nodes
    shown = np.searchsorted(edges, (np.arange(side) + 0.5) / zoom, side="right") - 1
    low, high = np.nanquantile(density, [0.01, 0.995])
    centres, named = first_node + sizes / 2, [0] * (fit.k > 1)
    for b in range(1, fit.k):
        if centres[b] - centres[named[-1]] >= n_nodes / 18:
            named.append(b)
    cell = "one pair of nodes" if side == n_nodes else "the average over a batch of pairs"
    order = "by group, and within a group from" if fit.k > 1 else "from"
    return Grid(
        "Who interacts with whom",
        f"Nodes are sorted {order} the most active to the least. Each cell is {cell}; "
        "darker means more events."
        + (" Real groups show as rectangles that differ from their neighbours." * (fit.k > 1)),
        density[np.ix_(shown, shown)],
        log_axis(low, max(high, 3 * low), "events per pair"),
        INKS,
        [(centres[b] * zoom - 0.5, fit.short_names[b]) for b in named],
        ("nodes", "nodes") if fit.undirected else ("senders", "receivers"),
        dividers=list(first_node[1:] * zoom - 0.5) if fit.k <= 30 else (),
    )
