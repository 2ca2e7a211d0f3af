import pandas as pd
import pytest

from chipdask.anomalies import score_log
from chipdask.cluster import connect
from chipdask.evaluation.ranking import ranking_auc
from chipdask.forecast import forecast_log
from tests.worlds import sharded, uneven_log


def everything(result, frame):
    log = sharded(frame, n_shards=10)
    ahead, behind = forecast_log(result, log, 20, top=50), score_log(result, log, 950, top=50)
    areas = pd.DataFrame({"auc": ranking_auc(result, log, [800, 900], 20)})
    return ahead.pairs, ahead.volumes, behind.pairs, behind.nodes, areas


@pytest.mark.slow
def test_workers_with_many_shards_agree_with_threads():
    frame, result = uneven_log(n_nodes=200, n_events=30_000)
    frame = frame[(frame.time < 900) | (frame.index % 3 == 0)]
    on_threads = everything(result, frame)
    with connect(workers=2) as client:
        assert client is not None
        on_workers = everything(result, frame)
    for tables in zip(on_threads, on_workers, strict=True):
        pd.testing.assert_frame_equal(*tables)
