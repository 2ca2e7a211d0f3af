"""A result as the files of a result folder, and back. docs/result-format.md describes them."""

import io
from dataclasses import asdict, fields
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from chipdask import __version__
from chipdask.checks import Checks
from chipdask.errors import InputError
from chipdask.intensity import BlockPairs
from chipdask.intensity.block_pairs import ENDS
from chipdask.model.migration import from_format_1
from chipdask.model.result import LogFacts, Result
from chipdask.model.settings import Settings
from chipdask.model.term_files import from_tables, to_tables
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
        "notes": list(result.notes),
    }


def to_files(result: Result) -> tuple[dict[str, Any], dict[str, bytes]]:
    manifest, tables = to_arrow(result)
    return manifest, as_parquet(tables)


def to_arrow(result: Result) -> tuple[dict[str, Any], dict[str, pa.Table]]:
    facts, tables = to_tables(result.intensity)
    tables |= {"nodes": result.nodes.reset_index(), "block_pairs": result.block_pairs}
    tables |= vars(result.checks) | {"merges": result.merges}
    for name, table in (("pooled_block_pairs", result.pooled), ("causes", result.causes)):
        if table is not None:
            tables[name] = table
    arrow = {name: pa.Table.from_pandas(t, preserve_index=False) for name, t in tables.items()}
    return describe(result) | facts, arrow


def as_parquet(tables: dict[str, pa.Table]) -> dict[str, bytes]:
    """It touches no pandas object, so it may run beside a thread that does."""
    files = {}
    for name, table in tables.items():
        pq.write_table(table, file := pa.BufferOutputStream())
        files[f"{name}.parquet"] = file.getvalue().to_pybytes()
    return files


def load_result(path: Location, storage_options: Options = None) -> Result:
    manifest, files = open_result(path, storage_options=storage_options)
    if "nodes.parquet" not in files:
        raise InputError("That folder was written by chipdask, but holds no fitted model.")
    tables = {
        name.removesuffix(".parquet"): pd.read_parquet(io.BytesIO(data))
        for name, data in files.items()
        if name.endswith(".parquet")
    }
    if "terms" not in manifest:
        manifest, tables = from_format_1(manifest, tables)

    settings, nodes, k = Settings(**manifest["settings"]), tables["nodes"], manifest["n_blocks"]
    facts = {field.name: manifest[field.name] for field in fields(LogFacts)}
    facts |= {"clock": Clock.from_dict(facts["clock"]), "warnings": tuple(facts["warnings"])}
    pairs = BlockPairs(k, bool(settings.undirected) and "side" not in nodes)
    if "pooled_block_pairs" in tables:
        pairs = BlockPairs.listing(k, pairs.undirected, *tables["block_pairs"][ENDS].to_numpy().T)
    labels, value = nodes["block"].to_numpy(), manifest["log_likelihood"]
    return Result(
        settings=settings,
        log=LogFacts(**facts),
        nodes=nodes.set_index(["side", "node"] if "side" in nodes else "node"),
        block_pairs=tables["block_pairs"],
        intensity=from_tables(settings.kind, manifest, tables.__getitem__, labels, pairs),
        log_likelihood=np.nan if value is None else value,
        selection=manifest["selection"],
        checks=Checks(**{f.name: tables[f.name] for f in fields(Checks) if f.name in tables}),
        merges=tables["merges"],
        pooled=tables.get("pooled_block_pairs"),
        causes=tables.get("causes"),
        notes=tuple(manifest["notes"]),
    )
