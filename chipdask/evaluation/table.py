"""Comparing models and numbers of blocks on a log's last events."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from chipdask.errors import InputError, option
from chipdask.evaluation.ranking import ranking_auc
from chipdask.forecast.basis import check_horizon
from chipdask.intensity.rhythm import with_assumed_unit
from chipdask.model.fitter import HeldOut
from chipdask.model.fitting import result_of
from chipdask.model.partition import check_blocks
from chipdask.model.settings import SELECTIONS, Settings
from chipdask.read import Clock, read_events
from chipdask.settings import Seed, as_seed, check_count
from chipdask.shard import shard_log

_ROUNDING = 1e-9
"""Of the log's length: by how much a window may pass its end, as times are typed to few digits."""


def evaluate(
    events: Any,
    *,
    test_events: int | None = None,
    test_fraction: float | None = None,
    n_blocks: int | str | Iterable[int | str] = "auto",
    model: str | Iterable[str] = "chip",
    method: str = "robust",
    undirected: bool = False,
    selection: str = SELECTIONS[0],
    max_blocks: int | None = None,
    matrix: str = "count",
    largest_component: bool = False,
    local_search: bool | None = None,
    random_state: Seed = 0,
    rescale: float | None = None,
    auc_starts: Sequence[Any] | None = None,
    horizon: Any = None,
) -> pd.DataFrame:
    """Fit on a log's earlier events and score on the rest.

    All fits share one read, one shuffle and one count matrix. Each is the fit that `fit` gives on
    the training events.

    Parameters
    ----------
    events : EventLog, frame or path
        Anything that `read_events` takes.
    test_events, test_fraction
        How many of the last events to hold out; give one. Events that tie with the last training
        event are training events.
    n_blocks, model
        One value or several. Models are "chip", "adaptive", "reciprocal", "poisson" and "bhm".
        With "auto", k is chosen from the training events alone.
    method, undirected, selection, max_blocks, matrix, largest_component, local_search, random_state
        As for `CHIP` and `BHM`. The largest component is that of the training events.
    rescale : float, optional
        Report scores as if the whole log lasted this long. Scores shift with the time unit, and
        published ones use 1000.
    auc_starts, horizon
        Also report the mean AUC of ranking all pairs by their chance of an event within `horizon`
        of each of these times. Every such window must lie within the test part.

    Returns
    -------
    pandas.DataFrame
        A row per fit: `model`, `method`, `n_blocks`, `n_train_events`, `n_test_events`, and per
        event `predictive_log_likelihood`, the paper's `test_log_likelihood` and
        `train_log_likelihood`. `auc` is that of `forecast`, which adapts any model to the history,
        and `auc_model_alone` that of `forecast(adapt=False)`.

    Examples
    --------
    >>> import chipdask
    >>> log = chipdask.simulate(n_nodes=40, n_blocks=2, duration=200, mu=(0.01, 0.001), m=0.5)
    >>> scores = evaluate(log.to_pandas(), test_fraction=0.2, n_blocks=[1, 2])
    >>> int(scores.set_index("n_blocks")["test_log_likelihood"].idxmax())
    2
    """
    _check(test_events, test_fraction, rescale, auc_starts, horizon)
    shared = Settings(
        method=method,
        undirected=undirected,
        selection=selection,
        max_blocks=max_blocks,
        matrix=matrix,
        largest_component=largest_component,
        random_state=as_seed(random_state),
    )
    names, sizes = _listed(model, "model"), _listed(n_blocks, "n_blocks")
    models = [replace(shared, model=name) for name in names]
    merged = [settings.kind.merged for settings in models]
    fits = [
        replace(settings, n_blocks=k, local_search=local_search if own or not any(merged) else None)
        for settings, own in zip(models, merged, strict=True)
        for k in sizes
    ]
    events = read_events(events)
    log = shard_log(events, bool(undirected))
    split = HeldOut.of(log, test_events or max(1, round((test_fraction or 0) * log.n_events)))
    if largest_component:
        split = split.within_largest_component(events.start is not None, events.end is not None)
    log, fitter, n_train = split.whole, split.training, split.training.log.n_events
    check_blocks(max((k for k in sizes if k != "auto"), default=1), fitter.log.n_nodes)
    if auc_starts is not None:
        clock = with_assumed_unit(log.clock, log.start, log.end)
        starts, length = _windows(split, clock, _listed(auc_starts, "auc_starts"), horizon)
    shift = 0.0 if rescale is None else float(np.log(log.duration / rescale))
    rows = []
    for settings in fits:
        blocks = fitter.blocks(settings)
        counts, estimates = fitter.dynamics(blocks.labels, settings)
        row = {
            "model": settings.model,
            "method": method,
            "n_blocks": counts.k,
            "test_log_likelihood": split.score(estimates) + shift,
            "train_log_likelihood": estimates.log_likelihood / n_train + shift,
            "n_train_events": n_train,
            "n_test_events": split.n_test,
            "predictive_log_likelihood": split.predictive_score(estimates) + shift,
        }
        if auc_starts is not None and not settings.kind.merged:
            result = result_of(fitter, settings, blocks, counts, estimates)
            check_horizon(result, length)
            for name, adapt in (("auc", True), ("auc_model_alone", False)):
                row[name] = pd.Series(ranking_auc(result, log, starts, length, adapt=adapt)).mean()
        rows.append(row)
    table = pd.DataFrame(rows)
    table.attrs = {"source": log.source, "dropped": log.dropped}
    return table


def _windows(
    split: HeldOut, clock: Clock, given: list[Any], horizon: Any
) -> tuple[list[float], float]:
    """The windows' starts and their length, if all lie within the test part."""
    starts, length = [clock.offset(start) for start in given], clock.duration(horizon)
    first, last = split.training.log.end, split.whole.end
    for start in starts:
        if start < first:
            raise InputError(
                f"{option('auc_starts')} has {clock.show(start)}, among the training events, which "
                f"end at {clock.show(first)}; give later ones, or hold out more."
            )
        if start + length > last + _ROUNDING * split.whole.duration:
            raise InputError(
                f"The window from {clock.show(start)} runs past the log's end at "
                f"{clock.show(last)}; give earlier {option('auc_starts')}, or a shorter "
                f"{option('horizon')}."
            )
    return starts, length


def _listed(values: Any, name: str) -> list[Any]:
    single = isinstance(values, str) or not isinstance(values, Iterable)
    listed = [values] if single else list(values)
    if not listed:
        raise InputError(f"{option(name)} is empty, so there is nothing to evaluate.")
    return listed


def _check(
    test_events: int | None,
    test_fraction: float | None,
    rescale: float | None,
    auc_starts: Sequence[Any] | None,
    horizon: Any,
) -> None:
    if (test_events is None) == (test_fraction is None):
        raise InputError(
            f"Give one of {option('test_events')} and {option('test_fraction')}, to say what to "
            "hold out."
        )
    if test_events is not None:
        check_count(option("test_events"), test_events)
    if test_fraction is not None and not 0 < test_fraction < 1:
        raise InputError(f"{option('test_fraction')} must be between 0 and 1, not {test_fraction}.")
    if rescale is not None and not 0 < rescale < np.inf:
        raise InputError(f"{option('rescale')} must be a positive number, not {rescale}.")
    if (auc_starts is None) != (horizon is None):
        raise InputError(
            f"{option('auc_starts')} and {option('horizon')} go together; give both or neither."
        )
