"""Supplement C.2.3: Enron's two blocks, their parameters and their intervals."""

import pandas as pd
from matplotlib.figure import Figure

import chipdask
from jobs.paper.exploring import block_pair_table, gallery
from jobs.paper.public_logs import read_log
from jobs.paper.running import METHODS, Run, Tables

LOGS = ("enron",)
PUBLISHED = {
    "sender_block": [0, 0, 1, 1],
    "receiver_block": [0, 1, 0, 1],
    "n_pairs": [5700, 5016, 5016, 4290],
    "n_events": [965, 572, 1038, 1425],
    "m": [0.7536, 0.7855, 0.8126, 0.9237],
    "m_reach": [0.0440, 0.0572, 0.0424, 0.0362],
}
PUBLISHED_DIFFERENCES = {
    "block": [0, 0, 1, 1],
    "sender_block": [0, 1, 1, 0],
    "receiver_block": [1, 0, 0, 1],
    "difference": [1.724e-5, 2.929e-6, -1.345e-5, 8.650e-7],
    "reach": [2.970e-5, 3.455e-5, 4.468e-5, 4.105e-5],
}


def study(run: Run) -> tuple[Tables, Figure]:
    """The reaches are half-widths of simultaneous 95% intervals. The paper counts blocks from 1."""
    events = read_log(run, "enron")
    models = {m: chipdask.CHIP(2, method=m, random_state=run.seed).fit(events) for m in METHODS}
    columns = ["method", *PUBLISHED, "mu"]
    pairs = [pd.DataFrame(PUBLISHED).assign(method="published"), block_pair_table(models)]
    differences = [pd.DataFrame(PUBLISHED_DIFFERENCES).assign(method="published")]
    for method, model in models.items():
        rows = model.mu_differences(simultaneous=True)
        differences.append(rows.assign(method=method, reach=rows["high"] - rows["difference"]))
    tables = {
        "enron": pd.concat(pairs)[columns],
        "enron-mu-differences": pd.concat(differences)[["method", *PUBLISHED_DIFFERENCES]],
    }
    return tables, gallery("Enron, k = 2", models, ["singular_values", "mu", "m", "rate"])
