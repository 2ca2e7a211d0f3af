import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from sklearn.metrics import adjusted_rand_score

import chipdask
from chipdask.cli import main

pytestmark = pytest.mark.filterwarnings("ignore::chipdask.DataWarning")


@pytest.fixture(scope="module")
def log():
    """Three groups of users and two of items, whose ids overlap."""
    rng, n = np.random.default_rng(0), 6000
    user = rng.integers(90, size=n)
    liked = rng.random(n) < np.array([0.97, 0.5, 0.03])[user % 3]
    item = 2 * rng.integers(30, size=n) + liked
    return pd.DataFrame({"user": user, "item": item, "time": np.sort(rng.uniform(0, 1000, n))})


@pytest.mark.parametrize(
    "kind", [chipdask.CHIP, chipdask.Adaptive, chipdask.Reciprocal, chipdask.Poisson]
)
def test_planted_groups_are_recovered_forecast_and_scored(kind, log, tmp_path):
    kind().fit(log).save(tmp_path)
    model = chipdask.load(tmp_path)
    assert list(pd.read_parquet(tmp_path / "nodes.parquet"))[:2] == ["side", "node"]
    users, items = model.labels_["sender"], model.labels_["receiver"]
    assert adjusted_rand_score(users.index % 3, users) > 0.95
    assert adjusted_rand_score(items.index % 2, items) == 1 and not set(users) & set(items)
    assert model.block_pairs_["n_pairs"].sum() == 90 * 60

    pairs = model.forecast(log, 50, top=10**6)
    assert len(pairs) == 90 * 60
    assert pairs["sender_block"].isin(users).all() and pairs["receiver_block"].isin(items).all()
    assert pairs["expected"].sum() == pytest.approx(300, rel=0.15)
    assert (model.forecast(log, 50, per_sender=3).groupby("sender").size() == 3).all()

    burst = pd.DataFrame({"user": 7, "item": 7, "time": np.linspace(990, 999, 30)})
    first = model.anomalies(pd.concat([log, burst]), 950).iloc[0]
    assert (first["sender"], first["receiver"]) == (7, 7)


def test_a_history_is_read_as_the_fitted_log_was(log, tmp_path):
    plain = log.set_axis(["a", "b", "time"], axis=1)
    plain.to_csv(tmp_path / "log.csv", index=False)
    columns = ["--sender", "a", "--receiver", "b"]
    for command in (
        ["fit", tmp_path / "log.csv", "--two-sided", "--out", tmp_path / "model"],
        [
            "forecast",
            tmp_path / "model",
            tmp_path / "log.csv",
            "--horizon",
            5,
            "--out",
            tmp_path / "x.csv",
        ],
    ):
        assert CliRunner().invoke(main, [*map(str, command), *columns]).exit_code == 0
    with pytest.raises(chipdask.InputError, match="two_sided=True"):
        chipdask.load(tmp_path / "model").forecast(chipdask.read_events(log, two_sided=False), 5)
