"""A lake that is too large to draw at once, written in the memory that a tenth of it needs.

Conversations are independent, so a lake is the sum of thinner lakes over the same blocks. Each is
written by itself. They are then merged by time, and each file is deleted as soon as it is read.
"""

import shutil
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from jobs.bench.workloads import lake

N_PIECES = 10
FILE_ROWS = 2_000_000


def write_in_pieces(folder: Path, n_nodes: int, n_events: int) -> None:
    pieces = [lake(n_nodes, n_events // N_PIECES, seed) for seed in range(N_PIECES)]
    streams = []
    for seed, piece in enumerate(pieces):
        piece.to_parquet(folder / "pieces" / str(seed))
        streams.append(_read(folder / "pieces" / str(seed), piece.blocks, pieces[0].blocks))
    for number, table in enumerate(_in_files(_merged(streams))):
        pq.write_table(table, folder / f"part-{number:06d}.parquet")
    shutil.rmtree(folder / "pieces")
    pieces[0].blocks.reset_index().to_parquet(folder / "_blocks.parquet")


def _read(folder: Path, blocks: pd.Series, wanted: pd.Series) -> Iterator[pa.Table]:
    """A piece's files in time order, with its nodes renamed so that their blocks are `wanted`."""
    name = np.empty(len(blocks), np.int64)
    name[np.argsort(blocks.to_numpy())] = np.argsort(wanted.to_numpy())
    for file in sorted(folder.glob("part-*")):
        table = pq.read_table(file)
        file.unlink()
        ends = {end: name[table[end].to_numpy()] for end in ("sender", "receiver")}
        yield pa.table({**ends, "time": table["time"]})


def _merged(streams: list[Iterator[pa.Table]]) -> Iterator[pa.Table]:
    heads = {stream: next(stream) for stream in streams}
    while heads:
        until = min(head["time"][-1].as_py() for head in heads.values())
        taken = []
        for stream, head in list(heads.items()):
            n_rows = np.searchsorted(head["time"].to_numpy(), until, side="right")
            taken.append(head[:n_rows])
            heads[stream] = head[n_rows:] if n_rows < len(head) else next(stream, None)
        heads = {stream: head for stream, head in heads.items() if head is not None}
        table = pa.concat_tables(taken).combine_chunks()
        yield table.take(np.argsort(table["time"].to_numpy(), kind="stable"))


def _in_files(tables: Iterator[pa.Table]) -> Iterator[pa.Table]:
    waiting = next(tables)
    for table in tables:
        waiting = pa.concat_tables([waiting, table])
        while len(waiting) > FILE_ROWS:
            yield waiting[:FILE_ROWS]
            waiting = waiting[FILE_ROWS:]
    yield waiting
