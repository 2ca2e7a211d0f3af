"""A result as the files of a result folder, and back. docs/result-format.md describes them."""

import io
from dataclasses import asdict, fields
from typing import Any

import numpy as np
import pandas as pd

from chipdask import __version__
from chipdask.checks import Checks
from chipdask.dynamics.rates import Rates
from chipdask.errors import InputError
from chipdask.model.result import LogFacts, Result, block_matrix
from chipdask.model.settings import Settings
from chipdask.read import Clock
from chipdask.store import open_result
from chipdask.store.folder import Location, Options


def describe(result: Result) -> dict[str, Any]:
    """The result's plain facts, for model.json and for `--json`."""
    log, value = result.log, result.log_likelihood
    return {
        "chipdask_version": __version__,
        "model": result.settings.model,
        "n_events": log.n_events,
        "n_nodes": len(result.nodes),
        "n_blocks": result.n_blocks,
        "duration": log.duration,
        "log_likelihood": None if np.isnan(value) else value,
        "block_sizes": result.sizes.tolist(),
        **{**vars(log), "clock": log.clock.to_dict(), "warnings": list(log.warnings)},
        "settings": asdict(result.settings),
        "selection": result.selection,
    }


def to_files(result: Result) -> tuple[dict[str, Any], dict[str, bytes]]:
    tables = {"nodes": result.nodes.reset_index(), "block_pairs": result.block_pairs}
    if result.settings.model == "reciprocal":
        tables["excitation"] = excitation_table(result.rates)
    tables |= vars(result.checks)
    files = {f"{name}.parquet": table.to_parquet(index=False) for name, table in tables.items()}
    return describe(result), files


def excitation_table(rates: Rates) -> pd.DataFrame:
    """The reciprocal model's weights: a row per ordered block pair and decay."""
    a, b, _ = np.indices(rates.own.shape)
    columns: dict[str, Any] = {"sender_block": a, "receiver_block": b, "decay": rates.decays}
    columns |= {"self": rates.own, "reply": rates.reply}
    return pd.DataFrame({name: np.ravel(values) for name, values in columns.items()})


def load_result(path: Location, storage_options: Options = None) -> Result:
    manifest, files = open_result(path, storage_options=storage_options)
    if "nodes.parquet" not in files:
        raise InputError("That folder was written by chipdask, but holds no fitted model.")

    def table(name: str) -> pd.DataFrame:
        return pd.read_parquet(io.BytesIO(files[f"{name}.parquet"]))

    settings, block_pairs = Settings(**manifest["settings"]), table("block_pairs")
    facts = {field.name: manifest[field.name] for field in fields(LogFacts)}
    facts |= {"clock": Clock.from_dict(facts["clock"]), "warnings": tuple(facts["warnings"])}
    mu, m, beta = (block_matrix(block_pairs, name) for name in ("mu", "m", "beta"))
    undirected, value = bool(settings.undirected), manifest["log_likelihood"]
    if settings.model == "reciprocal":
        weights = table("excitation")[["decay", "self", "reply"]].to_numpy()
        decays, own, reply = weights.T.copy().reshape(3, *mu.shape, -1)
        rates = Rates(mu, decays, own, reply, undirected)
    elif settings.model == "poisson":
        rates = Rates.of_poisson(mu, undirected)
    else:
        rates = Rates.of_chip(mu, m, beta, undirected, merged=settings.model == "bhm")
    return Result(
        settings=settings,
        log=LogFacts(**facts),
        nodes=table("nodes").set_index("node"),
        block_pairs=block_pairs,
        rates=rates,
        log_likelihood=np.nan if value is None else value,
        selection=manifest["selection"],
        checks=Checks(**{field.name: table(field.name) for field in fields(Checks)}),
    )
