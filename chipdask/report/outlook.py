"""The sections of a nightly page that follow the day: the forecast, and who changed group."""

from typing import Any

import numpy as np
import pandas as pd

from chipdask.forecast import Forecast
from chipdask.intensity.block_pairs import ENDS, POOLED
from chipdask.model.known_blocks import rows_of
from chipdask.model.result import Result
from chipdask.report.levels import Level
from chipdask.report.reading import Reading
from chipdask.report.section import LONGEST_ID, SHOWN_ROWS, Section, pair_name, rows_named
from chipdask.report.tables import Table
from chipdask.report.wording import as_typed, number, percent, several


def forecast_section(result: Result, forecast: Forecast) -> Section:
    """The intervals are taken to be the default 90%."""
    blocks, (expected, low, high) = Level.of_blocks(result), forecast.total
    pairs = forecast.pairs.nlargest(SHOWN_ROWS, "probability")
    likeliest = [
        [pair_name(result, row), percent(row["probability"]), number(row["expected"], 2)]
        for row in pairs.to_dict("records")
    ]
    volumes = forecast.volumes[forecast.volumes[ENDS[0]] != POOLED].nlargest(SHOWN_ROWS, "expected")
    busiest = [
        [blocks.link(int(a), int(b)), number(mean, 2), f"{least:,.0f} to {most:,.0f}"]
        for a, b, mean, least, most in volumes[[*ENDS, "expected", "low", "high"]].to_numpy()
    ]
    tables = {
        "The pairs most likely to meet": Table(
            [("Pair", ""), ("Chance", ""), ("Events", "expected")], likeliest
        )
    }
    if len(busiest) > 1:
        tables["The busiest pairs of groups"] = Table(
            [("Groups", ""), ("Events", "expected"), ("90% interval", "")], busiest
        )
    horizon = forecast.clock.show_duration(forecast.horizon).removeprefix("1 ")
    return Section(
        "forecast",
        "Forecast",
        f"The next {horizon}: about {number(float(f'{expected:.3g}'))} events",
        f"Nine times in ten, the total would lie between {low:,} and {high:,}.",
        tables=tables,
        node_rows=rows_named(result, pairs),
    )


def moves_section(
    result: Result, moved: pd.DataFrame, earlier: Result, previous: dict[str, Any]
) -> Section:
    """`moved` and `previous` are the nightly run's table and its summary's entry."""
    fit, before = Reading(result), Level.of_blocks(earlier).names
    n_renumbered, moved = int(moved["renumbered"].sum()), moved[~moved["renumbered"]]
    ids = moved.set_index(["side", "node"] if result.two_sided else "node").index
    rows = rows_of(result.nodes.index, ids)
    order = np.argsort(-fit.node_events[rows], kind="stable")[:SHOWN_ROWS]
    table = [
        [
            as_typed(move["node"], LONGEST_ID) + (f" ({move['side']})" if "side" in move else ""),
            before[move["previous_block"]],
            fit.blocks.names[move["block"]],
            f"{fit.node_events[row]:,}",
            percent(min(result.nodes["confidence"].iloc[row], 0.999)),
        ]
        for move, row in zip(moved.iloc[order].to_dict("records"), rows[order], strict=True)
    ]
    lead = (
        f"Since the run of {previous['date']}, {previous['n_kept'] + n_renumbered:,} stayed in "
        f"their group, {previous['n_joined']:,} entered the window and "
        f"{previous['n_left']:,} left it."
    )
    if earlier.n_blocks != result.n_blocks:
        lead += (
            f" The number of groups went from {earlier.n_blocks:,} to {result.n_blocks:,}, so some "
            "moves are only groups that split or merged."
        )
    if unplaced := int(fit.unplaced[rows].sum()):
        lead += f" Of those that moved, {unplaced:,} had too few partners to place."
    if n_renumbered:
        lead += f" The groups of {several(n_renumbered, 'node')} have new numbers."
    headings = [(name, "") for name in ("Node", "From", "To", "Events", "Confidence")]
    return Section(
        "moves",
        "Changes",
        f"{several(len(moved), 'node') if len(moved) else 'No node'} changed group",
        lead,
        tables={"The busiest of them": Table(headings, table)} if table else {},
        node_rows=rows[order].tolist(),
    )
