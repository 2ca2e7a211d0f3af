import json

import pandas as pd
import pytest
from click.testing import CliRunner

from jobs.studies.forecasts import main

pytestmark = [pytest.mark.slow, pytest.mark.long]


@pytest.fixture(scope="module")
def tables(data):
    run = CliRunner().invoke(
        main, ["--data", str(data), "--quick", "--json"], catch_exceptions=False
    )
    return {title: pd.DataFrame(rows) for title, rows in json.loads(run.stdout).items()}


@pytest.mark.parametrize(("log", "least"), [("Reality", 0.949), ("Enron", 0.9), ("MID", 0.99)])
def test_the_adaptive_model_leads_on_the_benchmarks(tables, log, least):
    rows = tables["benchmarks"].query("log == @log").set_index("model")
    assert rows["test_log_likelihood"].idxmax() == "adaptive"
    assert rows["auc"]["adaptive"] >= least
    assert rows["auc"]["reciprocal"] > max(least - 0.01, rows["auc_model_alone"]["reciprocal"])


def test_college_messages_are_predicted_well(tables):
    assert tables["likelihood"]["adaptive, auto"][0] >= -14.0
    scores = tables["next-contact"].set_index("ranked_by")
    assert scores["random"]["share"] >= 97.4 and scores["historical"]["share"] >= 88
    assert scores["historical"]["rate"] >= 95
    top = tables["precision"]
    assert (top["adaptive"] > top["decayed count"]).all()
    assert (top["adaptive"] > 0.97 * top["boosting"]).all()


def test_simulated_volumes_are_as_forecast(tables):
    volumes = tables["simulated"]
    assert volumes["observed_over_expected"].between(0.98, 1.02).all()
    assert volumes["covered"].between(0.86, 0.94).all()
