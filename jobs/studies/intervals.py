"""How often single 95% intervals hold the truth, over simulations with known blocks.

Run `python -m jobs.studies.intervals [--runs N]`.
"""

import argparse
import warnings
from typing import Any

import numpy as np
import pandas as pd

import chipdask

SETTINGS: dict[str, dict[str, Any]] = {
    "dense": {
        "n_nodes": 32,
        "n_blocks": 2,
        "duration": 10_000,
        "mu": (0.0011, 0.001),
        "m": (0.11 / 0.14, 0.09 / 0.16),
        "beta": (0.14, 0.16),
    },
    "sparse, short": {"n_nodes": 142, "duration": 1000, "mu": 3e-5, "m": 0.85, "beta": 0.02},
}
SETTINGS["sparse, short, two blocks"] = {**SETTINGS["sparse, short"], "n_blocks": 2}


def coverage(setting: str, runs: int, method: str = "robust") -> pd.Series:
    """The share of intervals that held each parameter, and each difference of mu."""
    truth, hits = SETTINGS[setting], []
    for seed in range(runs):
        log = chipdask.simulate(**truth, random_state=seed)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", chipdask.DataWarning)
            events = chipdask.read_events(log.to_pandas(), start=0, end=truth["duration"])
            model = chipdask.CHIP(method=method).fit(events, blocks=log.blocks)
        table, differences = model.confidence_intervals(), model.mu_differences()
        across = (table["sender_block"] != table["receiver_block"]).to_numpy(int)
        true = {name: np.resize(truth[name], 2)[across] for name in ("mu", "m", "beta")}
        true["alpha"] = true["m"] * true["beta"]
        row = {
            name: ((table[f"{name}_low"] <= value) & (value <= table[f"{name}_high"])).mean()
            for name, value in true.items()
            if table[f"{name}_low"].notna().any()
        }
        gap = -np.diff(np.resize(truth["mu"], 2)).item()
        row["mu difference"] = ((differences["low"] <= gap) & (gap <= differences["high"])).mean()
        hits.append(row)
    return pd.DataFrame(hits).mean()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=400)
    runs = parser.parse_args().runs
    rows = {(s, m): coverage(s, runs, m) for s in SETTINGS for m in ("robust", "paper")}
    print(pd.DataFrame(rows).T.to_string(float_format="{:.1%}".format, na_rep="-"))


if __name__ == "__main__":
    main()
