"""A table as the bytes of a file."""

import os

import pandas as pd


def to_bytes(table: pd.DataFrame, path: str | os.PathLike[str]) -> bytes:
    """Parquet, or CSV if the file's name ends in .csv."""
    if os.fspath(path).lower().endswith(".csv"):
        return table.to_csv(index=False).encode()
    return table.to_parquet(index=False)
