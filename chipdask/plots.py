"""The report's figures on Matplotlib axes.

Every function takes a fitted model, draws on `ax` (a new figure's axes by default) and returns the
axes. A figure that the fit has no data for raises `InputError`.
"""

from typing import Any

from matplotlib.axes import Axes

from chipdask.errors import InputError
from chipdask.report import axes, check_figures, group_figures, habits, matrix_figure, rate_figures
from chipdask.report.chart import Chart, Grid
from chipdask.report.reading import Reading
from chipdask.settings import check_choice, check_count

__all__ = [
    "activity",
    "block_sizes",
    "causes",
    "confidence",
    "count_matrix",
    "heat_map",
    "held_out",
    "intervals",
    "members",
    "pair_counts",
    "residuals",
    "rhythm",
    "singular_values",
    "time_scales",
]

_MOST_BLOCKS = 1000
"""A heat map of more has more cells than a figure has pixels."""


def rhythm(model: Any, *, ax: Axes | None = None) -> Axes:
    """The adaptive model's relative rate in each hour of the week, in the log's time zone."""
    return _draw(habits.rhythm(_read(model)), ax, "weekly rhythm; the adaptive model may find one")


def causes(model: Any, *, ax: Axes | None = None) -> Axes:
    """The shares of repeats, replies, returns and new contacts, overall and by block pair."""
    return _draw(habits.causes(_read(model)), ax, "causes; only the adaptive model does")


def confidence(model: Any, *, ax: Axes | None = None) -> Axes:
    """The nodes by their confidence, and those with too few partners to place."""
    figure = group_figures.confidence(_read(model))
    return _draw(figure, ax, "confidence, because it has one block or was saved without it")


def singular_values(model: Any, *, ax: Axes | None = None) -> Axes:
    """The leading singular values, those used, and the level that chance would reach."""
    figure = group_figures.singular_values(_read(model))
    return _draw(figure, ax, "singular values, because its blocks needed no SVD")


def held_out(model: Any, *, ax: Axes | None = None) -> Axes:
    """The held-out log-likelihood of each number of blocks that was tried."""
    figure = group_figures.held_out(_read(model))
    return _draw(figure, ax, "held-out scores; fit with selection='held-out'")


def block_sizes(model: Any, *, ax: Axes | None = None) -> Axes:
    """The nodes in each block."""
    return axes.draw(group_figures.block_sizes(_read(model).blocks), ax)


def members(model: Any, block: int = 0, *, top: int = 10, ax: Axes | None = None) -> Axes:
    """The `top` most active nodes of a block."""
    fit = _read(model)
    check_count("top", top)
    check_count("The block", block, least=0)
    if block >= fit.k or not fit.result.sizes[block]:
        raise InputError(f"No node is in block {block}; the blocks run from 0 to {fit.k - 1}.")
    return axes.draw(group_figures.members(fit, block, top), ax)


def count_matrix(model: Any, *, ax: Axes | None = None) -> Axes:
    """Events per pair, with nodes ordered by block and binned."""
    return axes.draw(matrix_figure.count_matrix(_read(model)), ax)


def heat_map(model: Any, quantity: str = "rate", *, ax: Axes | None = None) -> Axes:
    """One quantity for every block pair, or above 1,000 blocks for a dozen groups of groups.

    `quantity` is n_events, rate, mu, m, alpha, beta, delay (1 / beta), misfit, or where a model
    has them m_self or m_reply. The image holds the model's own values; its labels are in the unit
    that the colour bar names.
    """
    fit = _read(model)
    check_choice("The quantity", quantity, rate_figures.QUANTITIES)
    known = rate_figures.has_values(fit, quantity)
    level = fit.blocks if fit.k <= _MOST_BLOCKS else fit.overview
    return _draw(rate_figures.heat_map(fit, quantity, level) if known else None, ax, quantity)


def intervals(
    model: Any, parameter: str = "m", *, level: float = 0.95, top: int = 12, ax: Axes | None = None
) -> Axes:
    """Estimates and intervals of mu, m, alpha or beta for the `top` busiest block pairs."""
    fit = _read(model)
    check_choice("The parameter", parameter, ("mu", "m", "alpha", "beta"))
    check_count("top", top)
    known = rate_figures.has_values(fit, parameter)
    figure = rate_figures.intervals(fit, parameter, fit.intervals(top, level)) if known else None
    return _draw(figure, ax, f"intervals for {parameter}")


def time_scales(model: Any, *, ax: Axes | None = None) -> Axes:
    """The repeats and replies at each decay of the reciprocal or adaptive model."""
    figure = rate_figures.time_scales(_read(model))
    return _draw(figure, ax, "bank of decays; only the reciprocal and adaptive models do")


def activity(model: Any, *, ax: Axes | None = None) -> Axes:
    """Events over time, by the sender's block."""
    return axes.draw(check_figures.activity(_read(model)), ax)


def residuals(model: Any, *, ax: Axes | None = None) -> Axes:
    """Observed and expected events in each class of rescaled wait."""
    figure = check_figures.waits(_read(model))
    return _draw(figure, ax, "residuals, because it is counts-only or has too few events")


def pair_counts(model: Any, *, ax: Axes | None = None) -> Axes:
    """Observed and expected numbers of pairs by their number of events."""
    return axes.draw(check_figures.pair_counts(_read(model)), ax)


def _read(model: Any) -> Reading:
    if not hasattr(type(model), "_result"):
        raise InputError(
            f"Plots take a fitted model, not a {type(model).__name__}; "
            "chipdask.load opens a saved one."
        )
    return Reading(model._result)


def _draw(figure: Chart | Grid | None, ax: Axes | None, lacking: str) -> Axes:
    if figure is None:
        raise InputError(f"This fit has no {lacking}.")
    return axes.draw(figure, ax)
