"""What a result of an earlier format lacks, worked out from what it has."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from chipdask.assign.hierarchy import merge_order
from chipdask.intensity import BlockPairs, Intensity, Term
from chipdask.intensity.block_pairs import ENDS
from chipdask.intensity.terms.baseline import Baseline
from chipdask.intensity.terms.excitation import Excitation
from chipdask.intensity.terms.merged import MergedBaseline, MergedExcitation
from chipdask.model.result import merge_table
from chipdask.model.settings import Settings
from chipdask.model.term_files import to_tables


def from_format_1(
    manifest: dict[str, Any], tables: dict[str, pd.DataFrame]
) -> tuple[dict[str, Any], dict[str, pd.DataFrame]]:
    """Its terms' parameters were columns of the block pairs, and it had no groups of groups."""
    settings, table, k = (
        Settings(**manifest["settings"]),
        tables["block_pairs"],
        manifest["n_blocks"],
    )
    pairs = BlockPairs(k, bool(settings.undirected))
    mu, m, beta, n_pairs = (
        pairs.read(table, name)[:, 0] for name in ("mu", "m", "beta", "n_pairs")
    )
    terms: tuple[Term, ...] = (Baseline(mu),)
    if settings.kind.merged:
        terms = (MergedBaseline(mu * np.maximum(n_pairs, 1)), MergedExcitation.of_chip(m, beta))
    elif Excitation.name in tables:
        terms += (Excitation.from_tables(tables.__getitem__, pairs),)
    elif settings.kind.bursts:
        terms += (Excitation.of_chip(m, beta),)
    facts, made = to_tables(Intensity(tables["nodes"]["block"].to_numpy(), pairs, terms))
    counts = sparse.csr_array((table["n_events"], tuple(table[ENDS].to_numpy().T)), (k, k))
    made["merges"] = merge_table(merge_order(counts, np.array(manifest["block_sizes"])))
    return {**manifest, **facts, "notes": []}, made | tables
