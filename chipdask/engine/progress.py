"""Progress by stage, on the `chipdask` logger."""

import logging
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress

logger = logging.getLogger("chipdask")

COMPILING = "Compiling chipdask's kernels for this machine; later runs reuse them"
COMPILING_TOPIC = "chipdask-compiling"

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


def announce_compiling() -> None:
    """Say why a first run is slow, with a `compiling` attribute. A worker tells its clients."""
    if distributed := sys.modules.get("distributed"):
        with suppress(ValueError):
            distributed.get_worker().log_event(COMPILING_TOPIC, COMPILING)
            return
    logger.info(COMPILING, extra={"compiling": True})


@contextmanager
def stage(name: str) -> Iterator[None]:
    """Log a stage's start, with a `stage` attribute, and its end, with `seconds` too."""
    logger.info(STAGES[name], extra={"stage": name})
    began = time.perf_counter()
    yield
    seconds = time.perf_counter() - began
    logger.info("%s took %.1f s", STAGES[name], seconds, extra={"stage": name, "seconds": seconds})
