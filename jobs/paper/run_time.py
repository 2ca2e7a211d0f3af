"""Section 5.3: the time of one whole fit of the Facebook log, against the number of blocks."""

import time

import pandas as pd
from matplotlib.figure import Figure

import chipdask
from jobs.paper.drawing import curves, panels
from jobs.paper.public_logs import label, read_log
from jobs.paper.running import METHODS, Run, Tables, averaged, logger

LOGS = ("facebook",)
PUBLISHED = {10: 141.4, 1000: 3000.0}
"""Seconds for the full log on the authors' 36 cores; the second is "just under 50 minutes"."""


def study(run: Run) -> tuple[Tables, Figure]:
    """One fit at a time, each with the whole cluster. `--replicates` repeats them."""
    events, log = read_log(run, "facebook"), label(run, "facebook")

    def seconds(method: str, k: int) -> float:
        began = time.perf_counter()
        chipdask.CHIP(k, method=method, largest_component=True, random_state=run.seed).fit(events)
        return time.perf_counter() - began

    for method in METHODS:
        seconds(method, 2)  # the first fit also loads or compiles the kernels
    rows = []
    for k in run.pick([1, 3, 10, 30, 100, 300, 1000], [1, 10]):
        logger.info("k = %d", k)
        for method in METHODS * (run.replicates or 1):
            rows.append((log, method, k, seconds(method, k)))
    if run.facebook:
        rows += [(log, "published", k, value) for k, value in PUBLISHED.items()]
    by = ["log", "method", "n_blocks"]
    table = averaged(pd.DataFrame(rows, columns=[*by, "seconds"]), by, ["seconds"])
    return {"run-time": table}, draw(table)


def draw(table: pd.DataFrame) -> Figure:
    figure, axes = panels(f"Time to fit {table['log'].iloc[0]}", 1, 1, (6, 4))
    curves(axes[0, 0], table, "n_blocks", "seconds")
    axes[0, 0].set(xlabel="k", ylabel="seconds", yscale="log")
    return figure
