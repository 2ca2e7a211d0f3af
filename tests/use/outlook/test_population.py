from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from chipdask.use.forecast import forecast_log
from chipdask.use.outlook.population import Population, class_rates
from tests.use.worlds import MU, RATES, blocks_of, draw, result_of, sharded

BLOCKS, SHARES = blocks_of(10), np.array([0.4, 0.6])


def test_the_logs_nodes_come_first_and_then_the_models_others():
    nodes = Population.of(result_of(RATES["chip"], BLOCKS), pd.Index(["5", "new", "2"]))
    assert nodes.ids.tolist() == ["5", "new", "2", "0", "1", "3", "4", "6", "7", "8", "9"]
    assert nodes.blocks(np.arange(4)).tolist() == [0, 1, 1, 0]
    assert nodes.n_new == 1


def test_a_new_node_has_the_average_baseline_and_the_largest_blocks_bursts():
    rates = class_rates(result_of(RATES["chip"], BLOCKS), adapt=True)
    assert rates.mu[:2, :2] == pytest.approx(MU)
    assert rates.mu[2, :2] == pytest.approx(SHARES @ MU)
    assert rates.mu[:2, 2] == pytest.approx(MU @ SHARES)
    assert (rates.own[2] == rates.own[1]).all()


def test_blocks_found_from_few_partners_are_doubted_unless_the_user_gave_them():
    thin = result_of(RATES["chip"], BLOCKS, partners=[1, 1, 3, 3, 3] * 2)
    mu = class_rates(thin, adapt=True).mu[:2, :2]
    assert (mu < MU).tolist() == [[True, False], [False, True]]
    assert SHARES @ mu @ SHARES == pytest.approx(SHARES @ MU @ SHARES)
    for rates in (
        class_rates(thin, adapt=False),
        class_rates(replace(thin, selection={"rule": "known"}), adapt=True),
    ):
        assert rates.mu[:2, :2] == pytest.approx(MU)


@pytest.mark.parametrize("name", ["reciprocal", "undirected"])
def test_new_nodes_count_in_the_largest_blocks_volumes(name):
    rates, blocks = RATES[name], blocks_of(15)
    log = sharded(draw(rates, blocks, 100), rates.undirected)
    # The nodes left out of the model are all truly in its largest block.
    whole, part = (
        forecast_log(result_of(rates, known), log, 20, adapt=False).volumes
        for known in (blocks, blocks.drop([2, 8]))
    )
    pd.testing.assert_frame_equal(part, whole)
