import json

import pandas as pd
import pytest
from click.testing import CliRunner

from jobs.studies.forecasts import main

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def tables(data):
    run = CliRunner().invoke(
        main, ["--data", str(data), "--quick", "--json"], catch_exceptions=False
    )
    return {title: pd.DataFrame(rows) for title, rows in json.loads(run.stdout).items()}


@pytest.mark.parametrize(("log", "least"), [("Reality", 0.945), ("Enron", 0.85), ("MID", 0.975)])
def test_pairs_are_ranked_well(tables, log, least):
    row = tables["ranking"].set_index("log").loc[log]
    assert min(row["one_block"], row["auto"]) >= least


def test_simulated_volumes_are_as_forecast(tables):
    volumes = tables["simulated volumes"]
    assert volumes["observed_over_expected"].between(0.98, 1.02).all()
    assert volumes["covered"].between(0.86, 0.94).all()


def test_a_clean_period_has_its_share_of_small_p_values(tables):
    clean = tables["clean period"]
    assert (clean["active"] > 0.5).all()
    assert clean["below_0.01"].between(0.003, 0.015).all()


def test_planted_pairs_come_first(tables):
    assert (tables["planted pairs"]["in_top_30"] >= 18).all()
