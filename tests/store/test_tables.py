import csv
import io

import pandas as pd
import pytest

from chipdask.store import to_bytes

RUN = ["=1+1", "@SUM(A1)", "+15550100", "-2+3", "\t=1", " =1", "\r=1", "'=1+1", "\uff1d1"]
SAFE = ["ann", "a=b", "-7", "'ann", "ann@example.org"]


def written(table, **options):
    data, n_guarded = to_bytes(table, "out.CSV", **options)
    return list(csv.reader(io.StringIO(data.decode(), newline="")))[1:], n_guarded


@pytest.mark.parametrize("dtype", [object, "string", "category"])
def test_only_text_that_a_spreadsheet_would_run_is_guarded(dtype):
    table = pd.DataFrame({"node": pd.Series([*RUN, *SAFE, None], dtype=dtype), "excess": -1.5})
    before = table.copy()
    cells, n_guarded = written(table, literal_ids=False)
    assert cells == [[node, "-1.5"] for node in [*(f"'{node}" for node in RUN), *SAFE, ""]]
    assert n_guarded == len(RUN)
    pd.testing.assert_frame_equal(table, before)


def test_parquet_and_literal_ids_are_exact():
    table = pd.DataFrame({"node": RUN})
    assert written(table, literal_ids=True) == ([[node] for node in RUN], 0)
    data, n_guarded = to_bytes(table, "out.parquet", literal_ids=False)
    assert (pd.read_parquet(io.BytesIO(data))["node"].tolist(), n_guarded) == (RUN, 0)
