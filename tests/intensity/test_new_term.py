import numpy as np
import pytest

import chipdask
from chipdask.estimators.base import BlockModel
from chipdask.model.table import MODELS, Model

ROW = Model(
    "Toy",
    "even senders are busier",
    "tests.intensity.toy:fit_toy",
    ("chipdask.intensity.terms.baseline:Baseline", "tests.intensity.toy:EvenSenders"),
    bursts=False,
)


class Toy(BlockModel):
    _model = "toy"


def test_one_file_and_one_row_give_likelihood_forecasts_simulation_and_saving(
    tmp_path, monkeypatch
):
    monkeypatch.setitem(MODELS, "toy", ROW)
    events = chipdask.simulate(n_nodes=10, duration=500, mu=0.1).to_pandas()
    Toy(1).fit(events).save(tmp_path)
    model, mean = chipdask.load(tmp_path), len(events) / 90 / np.ptp(events["time"])

    def rate(pairs):
        return np.where(pairs["sender"] % 2, 0.5, 1.5) * mean

    assert model.log_likelihood_ == pytest.approx(np.log(rate(events)).sum() - len(events))
    assert model.score(events) == pytest.approx(model.log_likelihood_ / len(events))
    assert len(chipdask.evaluate(events, test_fraction=0.2, model="toy", n_blocks=1)) == 1
    pairs = model.forecast(events, 3, adapt=False)
    assert len(pairs) == 90
    np.testing.assert_allclose(pairs["expected"], 3 * rate(pairs))
    np.testing.assert_allclose(pairs["probability"], 1 - np.exp(-3 * rate(pairs)))
    drawn = model.simulate().to_pandas()
    assert len(drawn) == pytest.approx(len(events), rel=0.05)
    assert (drawn["sender"] % 2 == 0).mean() == pytest.approx(0.75, abs=0.03)
