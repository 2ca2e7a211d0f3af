import numpy as np
import pytest
from sklearn.metrics import roc_auc_score

from chipdask.evaluation import ranking
from chipdask.evaluation.ranking import ranking_auc
from chipdask.forecast import forecast_log
from tests.worlds import RATES, blocks_of, draw, result_of, sharded, uneven_log


def plain_auc(result, frame, start, horizon, adapt):
    log = sharded(frame, result.undirected)
    pairs = forecast_log(result, log, horizon, at=start, top=10**6, adapt=adapt).pairs
    window = frame[frame.time.between(start, start + horizon)]
    met = set(zip(window.sender, window.receiver, strict=True))
    if log.undirected:
        met |= {(j, i) for i, j in met}
    outcomes = [pair in met for pair in zip(pairs.sender, pairs.receiver, strict=True)]
    # Scores within a thousandth of each other count as tied.
    return roc_auc_score(outcomes, np.round(np.log(pairs.probability), 3))


@pytest.mark.parametrize("name", RATES)
def test_the_area_is_that_of_the_full_forecast(name):
    rates, blocks = RATES[name], blocks_of(40)
    frame, result = draw(rates, blocks, 200), result_of(rates, blocks)
    log, starts = sharded(frame, rates.undirected), [170.0, 100.0]
    areas = ranking_auc(result, log, [start - log.clock.origin for start in starts], 6)
    assert areas == pytest.approx(
        [plain_auc(result, frame, s, 6, False) for s in starts], abs=0.004
    )


def test_adapting_counts_and_sampling_the_silent_pairs_changes_little(monkeypatch):
    frame, result = uneven_log(n_nodes=300, n_events=20_000)
    log = sharded(frame)
    starts = [900 - log.clock.origin]
    (area,) = ranking_auc(result, log, starts, 20)
    assert area == pytest.approx(plain_auc(result, frame, 900, 20, True), abs=0.001)
    assert area > 0.85
    assert ranking_auc(result, log, starts, 20, adapt=False) == pytest.approx([0.5])
    monkeypatch.setattr(ranking, "MOST_PAIRS", 50_000)
    assert ranking_auc(result, log, starts, 20) == pytest.approx([area], abs=0.003)


def test_a_window_with_no_event_has_no_area():
    frame, result = uneven_log()
    log = sharded(frame)
    areas = ranking_auc(result, log, [log.start - 50, log.start, log.end + 1], 20)
    np.testing.assert_allclose(areas, [np.nan, 0.5, np.nan])
