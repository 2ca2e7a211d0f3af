"""How well each method finds known blocks, with and without their number, beside two peers.

    python -m jobs.studies.blocks [--quick] [--data FOLDER] [START OF A ROW'S NAME]...

The public logs are included if --data or CHIPDASK_DATA names their folder.
"""

import os
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import click
import numpy as np
import pandas as pd
from sklearn.metrics import adjusted_rand_score

from chipdask import Simulation, simulate
from chipdask.assign.blocks import BlockFinder
from chipdask.assign.shortest import MOST_BLOCKS
from chipdask.errors import DataWarning
from chipdask.matrix import count_matrix
from chipdask.read import read_events
from chipdask.shard import shard_log
from jobs.bench.peers import PEERS
from jobs.bench.workloads import workload

METHODS = {"count": ("paper", False), "binary": ("paper", True), "robust": ("robust", False)}
COLUMNS = (*METHODS, "auto", *PEERS)
FORWARD = np.roll(np.eye(3), 1, axis=1)


@dataclass(frozen=True)
class Case:
    """A log whose blocks are known."""

    draw: Callable[[int], tuple[pd.DataFrame, pd.Series]]
    """From a seed to the events and each node's true block."""
    undirected: bool = False
    quick: bool = False
    large: bool = False
    """With one seed, and without the paper method, whose SVD has a vector for every block."""


def _drawn(simulation: Simulation) -> tuple[pd.DataFrame, pd.Series]:
    return simulation.to_pandas(), simulation.blocks


def _workload(name: str, seed: int) -> tuple[pd.DataFrame, pd.Series]:
    return _drawn(workload(name, seed))


def planted(n: int, k: int, duration: float, quick: bool = False, **rates: Any) -> Case:
    settings = {"n_nodes": n, "n_blocks": k, "duration": duration, **rates}
    return Case(lambda seed: _drawn(simulate(**settings, random_state=seed)), quick=quick)


def with_hubs(seed: int, n: int = 3000, k: int = 5) -> tuple[pd.DataFrame, pd.Series]:
    """Nodes whose activity has a Pareto tail of infinite variance, which CHIP cannot simulate."""
    rng = np.random.default_rng(seed)
    activity = 1 + rng.pareto(1.5, n)
    ends = rng.choice(n, (2, 40 * n), p=activity / activity.sum())
    blocks = rng.integers(k, size=n)
    ends = ends[:, (blocks[ends[0]] == blocks[ends[1]]) | (rng.random(40 * n) < 1 / 12)]
    sender, receiver = np.repeat(ends, rng.geometric(1 / 3, ends.shape[1]), axis=1)
    events = {"sender": sender, "receiver": receiver, "time": rng.random(len(sender))}
    return pd.DataFrame(events), pd.Series(blocks)


def high_school(data: Path, seed: int) -> tuple[pd.DataFrame, pd.Series]:
    names = ["time", "sender", "receiver", "sender_class", "receiver_class"]
    rows = pd.read_csv(data / "contacts/High-School_data_2013.csv.gz", sep=" ", names=names)
    ends = [rows.set_index(end)[f"{end}_class"] for end in ("sender", "receiver")]
    return rows[names[:3]], pd.concat(ends).groupby(level=0).first()


def workplace(data: Path, seed: int) -> tuple[pd.DataFrame, pd.Series]:
    names = ["time", "sender", "receiver"]
    rows = pd.read_csv(data / "contacts/tij_InVS15.dat.gz", sep=r"\s+", names=names)
    staff = pd.read_csv(data / "contacts/metadata_InVS15.dat", sep=r"\s+", header=None, index_col=0)
    return rows, staff[1]


def public_cases(data: Path) -> dict[str, Case]:
    return {
        "high school 2013": Case(partial(high_school, data), undirected=True, quick=True),
        "workplace 2015": Case(partial(workplace, data), undirected=True, quick=True),
    }


_dense = partial(planted, mu=(0.085, 0.065), m=0.75, beta=0.08)
_only_mu = partial(planted, k=4, duration=400, mu=(0.002, 0.001), m=0.875, beta=8)
_only_alpha = partial(planted, k=4, duration=400, mu=0.001, m=(0.75, 0.125), beta=0.008)
_plain = partial(planted, duration=100, m=0.6, beta=1)

PAPER = {
    **{
        f"dense: n {n}, k {k}, T {t}": _dense(n, k, t, quick=n <= 128)
        for n, k, t in [(64, 2, 64), (128, 4, 64), (256, 4, 32), (256, 8, 64), (256, 8, 128)]
    },
    **{f"only mu: n {n}": _only_mu(n, quick=n == 128) for n in (32, 64, 128, 256, 512)},
    **{f"only alpha: n {n}": _only_alpha(n, quick=n == 256) for n in (32, 64, 128, 256, 512)},
}
"""Arastuie, Paul and Xu (2020), section 5.1 and supplement C.1.1."""

SHAPES = {
    "2 clear blocks": _plain(200, 2, mu=(0.005, 0.0005), quick=True),
    "5 clear blocks": _plain(300, 5, mu=(0.005, 0.0002)),
    "20 clear blocks": _plain(1000, 20, mu=(0.01, 0.0002)),
    "blocks that avoid themselves": _plain(600, 3, mu=(2e-5, 4e-4), quick=True),
    "only direction: a to b to c to a": _plain(
        300, 3, mu=1e-3 * (2 * FORWARD + 0.2 * FORWARD.T + 1.1 * np.eye(3)), quick=True
    ),
    "senders and receivers apart": _plain(
        1200, 6, mu=np.kron([[0, 1], [0, 0]], 6e-5 + 6e-4 * np.eye(3))
    ),
    "core and periphery": _plain(600, 2, mu=np.outer([5, 1], [5, 1]) * 6e-5, pi=[1, 4]),
    "unequal: 50% down to 3%": _plain(2000, 5, mu=(2e-4, 2e-5), pi=[50, 25, 15, 7, 3]),
    "hubs": Case(with_hubs),
    "no structure": _plain(500, 1, mu=2e-4, quick=True),
    "lake-small": Case(partial(_workload, "lake-small")),
}


TOWNS = {name: Case(partial(_workload, name), large=True) for name in ("town-small", "town-faint")}


def measure(case: Case, seed: int, methods: tuple[str, ...] = COLUMNS) -> dict[str, float]:
    """Each method's adjusted Rand index, the true k, and the k that `auto` finds.

    `auto` and the peers choose their own k, and the others are given the true one.
    """
    events, blocks = case.draw(seed)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DataWarning)
        log = shard_log(read_events(events), case.undirected)
        matrix, truth = count_matrix(log), blocks.loc[log.ids]
        k = truth.nunique()
        auto, _ = BlockFinder(matrix, "robust", False, seed).shortest(MOST_BLOCKS)
        found = {"auto": auto.labels}
        for name in (name for name in methods if name in METHODS):
            found[name] = BlockFinder(matrix, *METHODS[name], seed).find(k).labels
    ends = np.sort([log.ids.get_indexer(events[end]) for end in ("sender", "receiver")], axis=0)
    low, high = np.divmod(
        np.unique((ends[0] * log.n_nodes + ends[1])[ends[0] < ends[1]]), log.n_nodes
    )
    found |= {name: PEERS[name](low, high, seed) for name in methods if name in PEERS}
    scores = {name: adjusted_rand_score(truth, labels) for name, labels in found.items()}
    return {**scores, "k": k, "auto k": auto.labels.max() + 1}


def _span(values: pd.Series, digits: int) -> str:
    low, high = (f"{value:.{digits}f}" for value in (values.min(), values.max()))
    return low if low == high else f"{low} to {high}"


@click.command(help=__doc__)
@click.argument("only", nargs=-1)
@click.option("--quick", is_flag=True, help="Run a few small cases, with two seeds.")
@click.option("--seeds", default=5, show_default=True, type=click.IntRange(1))
@click.option(
    "--data",
    default=lambda: os.environ.get("CHIPDASK_DATA") or None,
    type=click.Path(exists=True, file_okay=False, path_type=Path),
)
def main(only: tuple[str, ...], quick: bool, seeds: int, data: Path | None) -> None:
    cases = {**(public_cases(data) if data else {}), **SHAPES, **TOWNS, **PAPER}
    names = ["log", "paper, count", "paper, binary", "robust", "its range", "true k", "auto's k"]
    names += ["auto", *PEERS]
    click.echo(f"| {' | '.join(names)} |\n" + "| --- " * len(names) + "|")
    for name, case in cases.items():
        if (case.quick or not quick) and name.startswith(only or ""):
            n_seeds = 2 if quick else 1 if case.large else seeds
            methods = COLUMNS[2 * case.large :]
            runs = pd.DataFrame([measure(case, seed, methods) for seed in range(n_seeds)])
            means = [f"{round(runs[method].mean(), 2) + 0:.2f}" for method in methods]
            means = [""] * (len(COLUMNS) - len(methods)) + means
            spans = [_span(runs["robust"], 2), _span(runs["k"], 0), _span(runs["auto k"], 0)]
            click.echo("| " + " | ".join([name, *means[:3], *spans, *means[3:]]) + " |")


if __name__ == "__main__":
    main()
