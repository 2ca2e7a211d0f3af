"""Section 5.4 and supplement C.2.4: ten blocks of Facebook wall posts."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import chipdask
from jobs.paper.exploring import block_pair_table, gallery
from jobs.paper.planted import CLUSTERINGS
from jobs.paper.public_logs import DURATION, label, read_log
from jobs.paper.running import Run, Tables

LOGS = ("facebook",)
PUBLISHED = [
    {"method": "published", "mu_inside": 2.8e-7, "mu_across": 9.5e-8, "held_out": -9.61},
    {"method": "published, binary", "held_out": -10.04},
]
VIEWS = ["singular_values", "block_sizes", "count_matrix"]
VIEWS += ["mu", "m", "alpha", "beta", "n_events", "rate"]


def study(run: Run) -> tuple[Tables, Figure]:
    """`mu_inside` and `mu_across` are plain means over block pairs, as in the paper."""
    events, log, k = read_log(run, "facebook"), label(run, "facebook"), run.pick(10, 4)
    shared = {"n_blocks": k, "largest_component": True, "random_state": run.seed}
    models = {name: chipdask.CHIP(**shared, **how).fit(events) for name, how in CLUSTERINGS.items()}
    inside, rows = np.eye(k, dtype=bool), []
    for name, model in models.items():
        options = {**shared, **CLUSTERINGS[name]}
        scores = chipdask.evaluate(events, test_fraction=0.2, rescale=DURATION, **options)
        counts = model.block_pairs_["n_events"].to_numpy()
        rows.append(
            {
                "method": name,
                "n_nodes": model.n_nodes_,
                "largest_block": model.pi_.max(),
                "events_inside": counts[inside.ravel()].sum() / counts.sum(),
                "mu_inside": model.mu_[inside].mean(),
                "mu_across": model.mu_[~inside].mean(),
                "held_out": scores["test_log_likelihood"].item(),
            }
        )
    table = pd.DataFrame(rows + (PUBLISHED if run.facebook else []))
    tables = {"facebook": table, "facebook-block-pairs": block_pair_table(models)}
    return tables, gallery(f"{log}, k = {k}", models, VIEWS)
