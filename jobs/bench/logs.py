"""The benchmark's logs on disk, made once and kept."""

import shutil
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv
import pyarrow.parquet as pq

from jobs.bench.pieces import write_in_pieces
from jobs.bench.workloads import DURATION, SIZES, workload

Change = Callable[[pa.Table, np.random.Generator], pa.Table]


def _text_ids(table: pa.Table, rng: np.random.Generator) -> pa.Table:
    ids = {role: address(table[role]) for role in ("sender", "receiver")}
    return pa.table({**ids, "time": table["time"]})


def address(ids: pa.Array) -> pa.Array:
    return pc.binary_join_element_wise("first.last", ids.cast(pa.string()), "@example.com", "")


def _half_of_pairs(table: pa.Table) -> np.ndarray:
    """Marks their events. A hash chooses them, so that what is left has no new structure."""
    pairs = (table["sender"].to_numpy() << 32) | table["receiver"].to_numpy()
    return pd.util.hash_array(pairs) % 2 == 0


def _one_sender(table: pa.Table, rng: np.random.Generator) -> pa.Table:
    """Node 0 takes over the conversations of half of all pairs."""
    sender, receiver = table["sender"].to_numpy(), table["receiver"].to_numpy()
    taken = _half_of_pairs(table) & (receiver != 0)
    return table.set_column(0, "sender", pa.array(np.where(taken, 0, sender)))


def _one_pair(table: pa.Table, rng: np.random.Generator) -> pa.Table:
    """Half of all events move to one pair, at even odds through the window."""
    frame = table.to_pandas()
    taken = _half_of_pairs(table)
    times = rng.uniform(frame["time"].min(), min(frame["time"].max(), DURATION), taken.sum())
    frame.loc[taken, ["sender", "receiver"]] = 0, 1
    frame.loc[taken, "time"] = times
    return pa.Table.from_pandas(frame.sort_values("time"), preserve_index=False)


VARIANTS: dict[str, Change] = {"text": _text_ids, "sender": _one_sender, "pair": _one_pair}


def prepare(root: Path, name: str, shrink: int) -> Path:
    """The folder of a workload such as `lake-medium`, or of a variant such as `lake-medium+csv`."""
    folder = root / (name if shrink == 1 else f"{name}-over-{shrink}")
    if (folder / "_blocks.parquet").exists():
        return folder
    shutil.rmtree(folder, ignore_errors=True)
    base, _, variant = name.partition("+")
    if base == "lake-huge":
        write_in_pieces(folder, *(size // shrink for size in SIZES[base]))
        return folder
    if not variant:
        workload(base, shrink=shrink).to_parquet(folder)
        return folder
    source = prepare(root, base, shrink)
    folder.mkdir()
    files, truth = sorted(source.glob("part-*")), pd.read_parquet(source / "_blocks.parquet")
    if variant == "csv":
        pyarrow.csv.write_csv(pq.read_table(files), folder / "events.csv")
    else:
        rng = np.random.default_rng(0)
        for file in files:
            pq.write_table(VARIANTS[variant](pq.read_table(file), rng), folder / file.name)
    if variant == "text":
        truth["node"] = address(pa.array(truth["node"])).to_pandas()
    truth.to_parquet(folder / "_blocks.parquet")
    return folder
