"""Logs with next to nothing in them, or nothing that varies, still give sound tables."""

import numpy as np
import pandas as pd
import pytest

from chipdask.anomalies import score_log
from chipdask.anomalies.findings import TABLES
from tests.worlds import RATES, blocks_of, result_of, sharded

pytestmark = pytest.mark.filterwarnings("ignore::chipdask.DataWarning", "error::RuntimeWarning")

MODEL = result_of(RATES["chip"], blocks_of(5))
_RNG = np.random.default_rng(0)
LOGS = {
    "two events": {"sender": [0, 1], "receiver": [1, 2], "time": [0, 99.5]},
    "clockwork": {"sender": 0, "receiver": 1, "time": np.arange(100)},
    "long asleep": {"sender": 0, "receiver": 1, "time": [0, 0.1, 0.35, 99.1, 99.2, 99.9]},
    "bytes": {
        "sender": _RNG.integers(3, size=2000),
        "receiver": 4,
        "time": _RNG.uniform(0, 100, 2000),
        "n": _RNG.lognormal(16, 1, 2000).astype(int),
    },
}


@pytest.mark.parametrize(("since", "until"), [(99, None), (60, None), (90, 91), (5000, 5001)])
@pytest.mark.parametrize("name", LOGS)
def test_every_figure_is_a_number(name, since, until):
    log = sharded(pd.DataFrame(LOGS[name]), **({"count": "n"} if name == "bytes" else {}))
    found = score_log(MODEL, log, since, until=until, direction="both")
    assert 0 <= found.whole.p_value <= 1 and np.isfinite(found.expected)
    for table in (getattr(found, table) for table in TABLES):
        assert table.p_value.between(0, 1).all() and (table.q_value >= table.p_value).all()
        assert np.isfinite(table[["expected", "surprise"]]).all(axis=None)
    if name in ("clockwork", "bytes"):
        assert not found.findings
