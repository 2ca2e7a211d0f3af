"""Comparing models and numbers of blocks on a log's last events."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from chipdask.errors import InputError
from chipdask.model.fitter import HeldOut
from chipdask.model.fitting import load_or_shard, result_of
from chipdask.model.partition import check_blocks
from chipdask.model.settings import SELECTIONS, Settings
from chipdask.read import read_events
from chipdask.settings import check_count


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
    random_state: int = 0,
    rescale: float | None = None,
    auc_starts: Sequence[Any] | None = None,
    horizon: Any = None,
) -> pd.DataFrame:
    """Fit on a log's earlier events and score on the rest.

    All fits share one read, one shuffle and one SVD.

    Parameters
    ----------
    events : EventLog, frame or path
        Anything that `read_events` takes.
    test_events, test_fraction
        How many of the last events to hold out; give one. Events that tie with the last training
        event are training events.
    n_blocks, model
        One value or several. Models are "chip", "reciprocal", "poisson" and "bhm". With "auto",
        k is chosen from the training events alone.
    method, undirected, selection, max_blocks, matrix, largest_component, local_search, random_state
        As for `CHIP` and `BHM`.
    rescale : float, optional
        Report scores as if the whole log lasted this long. Scores shift with the time unit, and
        published ones use 1000.
    auc_starts, horizon
        Also report the mean AUC of ranking all pairs by their chance of an event within `horizon`
        of each of these times.

    Returns
    -------
    pandas.DataFrame
        A row per fit: `model`, `method`, `n_blocks`, `test_log_likelihood` and
        `train_log_likelihood` (each per event), `n_train_events`, `n_test_events`, and `auc`.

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
        random_state=random_state,
    )
    names, sizes = _listed(model, "model"), _listed(n_blocks, "n_blocks")
    searches = {
        name: local_search if name == "bhm" or "bhm" not in names else None for name in names
    }
    fits = [
        replace(shared, model=name, n_blocks=k, local_search=searches[name])
        for name in names
        for k in sizes
    ]
    events = read_events(events)
    if auc_starts is not None:
        starts = [events.clock.offset(start) for start in auc_starts]
        length = events.clock.duration(horizon)

    log = load_or_shard(events, shared)
    n_test = test_events or max(1, round((test_fraction or 0) * log.n_events))
    widest = max((k for k in sizes if k != "auto"), default=1)
    split = HeldOut.of(log, n_test, widest)
    fitter, n_train = split.training, split.training.log.n_events
    check_blocks(widest, fitter.log.n_nodes)
    shift = 0.0 if rescale is None else float(np.log(log.duration / rescale))
    rows = []
    for settings in fits:
        blocks = fitter.blocks(settings)
        estimates = fitter.dynamics(blocks.labels, settings)
        row = {
            "model": settings.model,
            "method": method,
            "n_blocks": estimates.rates.n_blocks,
            "test_log_likelihood": split.score(blocks.labels, estimates, settings) + shift,
            "train_log_likelihood": estimates.log_likelihood / n_train + shift,
            "n_train_events": n_train,
            "n_test_events": split.n_test,
        }
        if auc_starts is not None and settings.model != "bhm":
            from chipdask.use.forecast import ranking_auc

            result = result_of(fitter, settings, blocks, estimates)
            row["auc"] = pd.Series(ranking_auc(result, log, starts, length)).mean()
        rows.append(row)
    table = pd.DataFrame(rows)
    table.attrs = {"source": log.source, "dropped": log.dropped}
    return table


def _listed(values: Any, name: str) -> list[Any]:
    single = isinstance(values, str) or not isinstance(values, Iterable)
    listed = [values] if single else list(values)
    if not listed:
        raise InputError(f"{name} is empty, so there is nothing to evaluate.")
    return listed


def _check(
    test_events: int | None,
    test_fraction: float | None,
    rescale: float | None,
    auc_starts: Sequence[Any] | None,
    horizon: Any,
) -> None:
    if (test_events is None) == (test_fraction is None):
        raise InputError("Give one of --test-events and --test-fraction, to say what to hold out.")
    if test_events is not None:
        check_count("--test-events", test_events)
    if test_fraction is not None and not 0 < test_fraction < 1:
        raise InputError(f"--test-fraction must be between 0 and 1, not {test_fraction}.")
    if rescale is not None and not 0 < rescale < np.inf:
        raise InputError(f"--rescale must be a positive number, not {rescale}.")
    if (auc_starts is None) != (horizon is None):
        raise InputError("--auc-starts and --horizon go together; give both or neither.")
