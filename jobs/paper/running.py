"""What a study is given, and how it spreads its trials over a cluster."""

import logging
import operator
import pickle
import sys
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

import cloudpickle
import pandas as pd
from distributed import Client, as_completed
from toolz import compose

Rows = list[dict[str, Any]]
Tables = dict[str, pd.DataFrame]
"""By file name. The one with the study's name is also printed."""
Size = TypeVar("Size")

METHODS = ("paper", "robust")
QUICK_REPLICATES = 2

logger = logging.getLogger("chipdask.paper")


@dataclass(frozen=True)
class Run:
    client: Client
    quick: bool = False
    replicates: int | None = None
    seed: int = 0
    data: Path | None = None
    facebook: Path | None = None

    def pick(self, full: Size, quick: Size) -> Size:
        return quick if self.quick else full

    def seeds(self, cases: Sequence[Any], replicates: int) -> list[tuple[Any, int]]:
        """Each case with a seed of its own for each replicate, of which the paper had `replicates`.

        A run with more replicates starts with the same ones.
        """
        count = self.replicates or self.pick(replicates, QUICK_REPLICATES)
        return [
            (case, (self.seed << 32) + (replicate << 12) + number)
            for replicate in range(count)
            for number, case in enumerate(cases)
        ]

    def spread(self, trial: Callable[..., Rows], arguments: Sequence[tuple]) -> pd.DataFrame:
        """Call `trial` with each tuple, a task for each, and join the rows in order."""
        # The cluster has chipdask but not this package. Dask would pickle these functions by name,
        # so they travel as bytes that only the task itself opens.
        cloudpickle.register_pickle_by_value(sys.modules[__package__])
        parcels = [cloudpickle.dumps(partial(trial, *given)) for given in arguments]
        open_and_call = compose(operator.call, pickle.loads)
        futures = self.client.map(open_and_call, parcels, key=trial.__name__, pure=False)
        for done, future in enumerate(as_completed(futures), 1):
            future.result()  # the first failure ends the study
            if 10 * done // len(futures) > 10 * (done - 1) // len(futures):
                logger.info("%d of %d trials", done, len(futures))
        return pd.DataFrame([row for rows in self.client.gather(futures) for row in rows])


def averaged(trials: pd.DataFrame, by: list[str], measures: list[str]) -> pd.DataFrame:
    """Each measure's mean over the replicates, and its standard error as `<measure>_se`."""
    groups = trials.groupby(by, sort=False)
    columns = {"replicates": groups.size()}
    for name in measures:
        columns |= {name: groups[name].mean(), f"{name}_se": groups[name].sem()}
    return pd.DataFrame(columns).reset_index()
