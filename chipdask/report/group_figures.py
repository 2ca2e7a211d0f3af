"""Figures about the groups: how many, how large, how sure and who is in them."""

import numpy as np

from chipdask.report.chart import (
    BLUE,
    GREY,
    ORANGE,
    Chart,
    Marks,
    category_axis,
    linear_axis,
    row_axis,
)
from chipdask.report.levels import Level
from chipdask.report.reading import Reading
from chipdask.report.wording import number, percent, several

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
    start = selection.get("spectral_blocks")
    used = rank <= (start or fit.k)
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
        caption += "Dots above the line are more than chance; those well below it are rough. "
    if start:
        caption += (
            f"The search began with {several(start, 'group')}, and then split and merged them to "
            f"describe the log as briefly as it could. It ended with {fit.k:,}."
        )
    elif selection["rule"] == "bethe-hessian":
        caption += "Each dot above the line supports one group."
    elif selection["rule"] != "held-out":
        caption += "A sharp drop after the last used dot means that the number of groups is clear."
    x = linear_axis(0.5, max(len(values), 5) + 0.5, "pattern, strongest first")
    y = linear_axis(0, 1.06 * max(values.max(), threshold or 0), "singular value")
    title = "Where the search for groups began" if start else "Evidence for the number of groups"
    return Chart(title, caption, x, y, marks)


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


def block_sizes(level: Level) -> Chart:
    sizes, place = level.sizes, np.arange(level.k)
    tips = [
        f"{level.noun.capitalize()} {name}: {several(size, 'node')} ({percent(size / sizes.sum())})"
        for name, size in zip(level.names, sizes, strict=True)
    ]
    half = 0.4 if level.k <= 60 else 0.5
    return Chart(
        f"Size of each {level.noun}",
        f"Every node belongs to exactly one {level.noun}.",
        category_axis(level.short_names, level.noun, most=15),
        linear_axis(0, max(1.06 * sizes.max(), 5), "nodes"),
        [Marks("box", place - half, 0, place + half, sizes, tips=tips)],
    )


def confidence(fit: Reading) -> Chart | None:
    if "confidence" not in fit.result.nodes or fit.is_one_group:
        return None
    tenth = np.minimum(fit.result.nodes["confidence"].to_numpy() * 10, 9).astype(np.int64)
    marks, left, base = [], np.arange(10) / 10, np.zeros(10)
    for rows, colour, label in (
        (~fit.unplaced, BLUE, "placed" * bool(fit.unplaced.any())),
        (fit.unplaced, GREY, "too few partners to place"),
    ):
        if (counts := np.bincount(tenth[rows], minlength=10)).any():
            tips = [several(count, "node") for count in counts]
            box = (left + 0.005, base, left + 0.095, base + counts)
            marks.append(Marks("box", *box, colour, label, tips))
            base = base + counts
    return Chart(
        "How sure each node's group is",
        "The chance that a node is in the right group, judging by its partners and their groups.",
        linear_axis(0, 1, "confidence", show="{:.0%}".format),
        linear_axis(0, max(1.06 * base.max(), 5), "nodes"),
        marks,
    )


def members(fit: Reading, block: int, top: int) -> Chart:
    rows = fit.busiest_rows(block, top)
    events, place = fit.node_events[rows], np.arange(len(rows))
    return Chart(
        f"Most active members of group {fit.blocks.short_names[block]}",
        "",
        linear_axis(0, max(1.05 * events.max(), 5), "events"),
        row_axis(fit.ids(rows, 40)),
        [Marks("box", 0, place - 0.35, events, place + 0.35)],
    )
