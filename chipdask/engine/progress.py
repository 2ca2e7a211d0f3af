"""Progress by stage, on the `chipdask` logger."""

import logging
import time
from collections.abc import Iterator
from contextlib import contextmanager

logger = logging.getLogger("chipdask")

STAGES = {
    "shuffle": "Reading the log and grouping it by pair",
    "matrix": "Building the count matrix",
    "svd": "Embedding the nodes",
    "kmeans": "Clustering the nodes",
    "refine": "Refining the blocks",
    "dynamics": "Fitting the block pairs",
    "checks": "Checking the fit",
    "forecast": "Forecasting",
    "score": "Scoring the recent events",
}


@contextmanager
def stage(name: str) -> Iterator[None]:
    """Log a stage's start, with a `stage` attribute, and its end, with `seconds` too."""
    logger.info(STAGES[name], extra={"stage": name})
    began = time.perf_counter()
    yield
    seconds = time.perf_counter() - began
    logger.info("%s took %.1f s", STAGES[name], seconds, extra={"stage": name, "seconds": seconds})
