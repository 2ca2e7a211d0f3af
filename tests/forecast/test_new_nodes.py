import pandas as pd
import pytest

from chipdask.forecast import forecast_log
from chipdask.model.histories import joined_nodes
from tests.worlds import RATES, blocks_of, draw, result_of, sharded


def test_the_logs_nodes_come_first_and_then_the_models_others():
    result = result_of(RATES["chip"], blocks_of(10))
    nodes = joined_nodes(result.intensity, result.nodes.index, pd.Index(["5", "new", "2"]))
    assert nodes.ids.tolist() == ["5", "new", "2", "0", "1", "3", "4", "6", "7", "8", "9"]
    assert nodes.labels[:4].tolist() == [0, 1, 1, 0]
    assert nodes.n_new == 1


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
