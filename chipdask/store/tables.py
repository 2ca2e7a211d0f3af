"""A table as the bytes of a file."""

import csv
import os

import pandas as pd

# What a spreadsheet runs, some after trimming spaces. Text that already looks guarded is guarded
# again, so that no two ids become one and dropping one apostrophe always gives the id back.
_FORMULA = "'*(?:[\t\r]|\\s*[-=+@\uff0d\uff1d\uff0b\uff20])"
_NEGATIVE_NUMBER = r"-[0-9]+(?:\.[0-9]+)?"


def to_bytes(
    table: pd.DataFrame, path: str | os.PathLike[str], *, literal_ids: bool
) -> tuple[bytes, int]:
    """Parquet, or CSV if the file's name ends in .csv, and how many cells were guarded.

    In CSV, unless ids are literal, an apostrophe goes before text that a spreadsheet would run.

    >>> to_bytes(pd.DataFrame({"node": ["=1+1", "ann"]}), "out.csv", literal_ids=False)
    (b"node\\n'=1+1\\nann\\n", 1)
    """
    if not os.fspath(path).lower().endswith(".csv"):
        return table.to_parquet(index=False), 0
    table, n_guarded, has_return = table.reset_index(drop=True), 0, False
    for name in [name for name in table if table[name].dtype.kind in "OU"]:
        text = table[name].astype("string")
        has_return |= text.str.contains("\r", regex=False).any()
        runs = text.str.match(_FORMULA, na=False) & ~text.str.fullmatch(_NEGATIVE_NUMBER, na=False)
        if runs.any() and not literal_ids:
            table[name] = text.mask(runs, "'" + text)
            n_guarded += int(runs.sum())
    # Python may leave a carriage return unquoted, and what follows it would begin a new row.
    quoting = csv.QUOTE_NONNUMERIC if has_return else csv.QUOTE_MINIMAL
    return table.to_csv(index=False, quoting=quoting).encode(), n_guarded
