from dataclasses import fields

import numpy as np
import pandas as pd
import pytest

from chipdask.model.fitting import fit
from chipdask.model.renumbering import renumber
from chipdask.model.settings import Settings
from chipdask.read import read_events
from tests.job.lakes import planted_log
from tests.rates import Rates


@pytest.mark.parametrize(("model", "undirected"), [("reciprocal", False), ("chip", True)])
def test_only_the_numbers_change(model, undirected):
    result = fit(read_events(planted_log(days=2)), Settings(model, 3, undirected=undirected))
    order = np.array([2, 0, 1])
    moved, both = renumber(result, order), np.ix_(order, order)
    np.testing.assert_array_equal(order[moved.labels], result.labels)
    for column in ("n_events", "mu", "m"):
        np.testing.assert_array_equal(moved.matrix(column), result.matrix(column)[both])
    for name in ("mu", "own", "reply", "decays"):
        np.testing.assert_array_equal(
            getattr(Rates.of(moved), name), getattr(Rates.of(result), name)[both]
        )
    pairs = ["sender_block", "receiver_block"]
    pd.testing.assert_frame_equal(moved.block_pairs[pairs], result.block_pairs[pairs])
    assert moved.checks.residuals["n_events"].tolist() == moved.block_pairs["n_events"].tolist()

    back = renumber(moved, np.argsort(order))
    pd.testing.assert_frame_equal(back.block_pairs, result.block_pairs)
    for field in fields(result.checks):
        tables = (getattr(each.checks, field.name) for each in (back, result))
        pd.testing.assert_frame_equal(*(t.sort_values(list(t), ignore_index=True) for t in tables))
    with pytest.raises(ValueError, match="once"):
        renumber(result, [0, 0, 1])
