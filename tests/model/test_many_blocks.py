"""With many blocks, the block pairs with few events share one row."""

from functools import cache
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest

import chipdask
from chipdask.dynamics import counts
from chipdask.model.renumbering import renumber
from tests.dynamics import oracle
from tests.rates import Rates

pytestmark = pytest.mark.filterwarnings("ignore::chipdask.DataWarning")
K = 12


@pytest.fixture(autouse=True)
def few_are_many(monkeypatch):
    monkeypatch.setattr(counts, "ALL_LISTED", 4)


@cache
def truth():
    mu = np.where(np.eye(K), 0.03, 0.0004)
    mu[0, 1] = mu[5, 2] = 0.03
    log = chipdask.simulate(n_nodes=3 * K, duration=200, mu=mu, m=0.3, reply=0.2)
    return log.to_pandas(), log.blocks


@pytest.mark.parametrize("undirected", [False, True])
@pytest.mark.parametrize(
    "kind", [chipdask.CHIP, chipdask.Reciprocal, chipdask.Poisson, chipdask.Adaptive]
)
def test_pooled_block_pairs_count_in_every_answer(kind, undirected, tmp_path):
    events, blocks = truth()
    kind(undirected=undirected).fit(events, blocks).save(tmp_path)
    model = chipdask.load(tmp_path)
    result, table = model._result, model.block_pairs_
    assert len(table) == K + (2 if undirected else 4) == len(model.goodness_of_fit())
    assert table["n_events"].sum() + result.pooled["n_events"][0] == len(events)
    assert table["n_pairs"].sum() + result.pooled["n_pairs"][0] == 36 * 35 / (1 + undirected)
    assert (
        model.mu_.shape == (K, K) and model.mu_[3, 7] == model.mu_[9, 4] == result.pooled["mu"][0]
    )
    assert model.score(events) * len(events) == pytest.approx(model.log_likelihood_, 1e-6)
    if kind is not chipdask.Adaptive:
        expected = oracle.by_pair(events, model.labels_, Rates.of(result)).sum()
        assert model.log_likelihood_ == pytest.approx(expected, 1e-7)

    pairs = model.forecast(events, 20, top=10**6, adapt=False)
    assert len(pairs) == 36 * 35 / (1 + undirected)
    total = model.forecast_volumes(events, 20, adapt=False).attrs["total"]["expected"]
    assert pairs["expected"].sum() == pytest.approx(total)
    drawn = model.simulate().to_pandas()
    rows = result.intensity.pairs.rows(
        model.labels_[drawn["sender"]], model.labels_[drawn["receiver"]]
    )
    assert (rows == rows.max()).sum() == pytest.approx(result.pooled["n_events"][0], rel=0.4)

    model._fitted = renumber(result, np.arange(K)[::-1])
    assert model.score(events) * len(events) == pytest.approx(model.log_likelihood_, 1e-6)


def test_coarser_groups_are_unions_of_finer_ones():
    events, blocks = truth()
    model = chipdask.CHIP().fit(events, blocks)
    levels = [model.labels_, *(model.coarsen(n) for n in (10, 4, 1))]
    assert [level.nunique() for level in levels] == [K, 10, 4, 1]
    for finer, coarser in pairwise(levels):
        assert (coarser.groupby(finer).nunique() == 1).all()
    assert levels[1][blocks.isin([0, 1])].nunique() == 1
    pd.testing.assert_index_equal(model.coarsen(99).index, model.labels_.index)
    with pytest.raises(chipdask.InputError, match="at least 1"):
        model.coarsen(0)
