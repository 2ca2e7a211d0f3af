import json

import pandas as pd
import pytest
from click.testing import CliRunner

from jobs.studies.alerts import main

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def tables(data):
    options = ["--data", str(data), "--quick", "--json"]
    printed = CliRunner().invoke(main, options, catch_exceptions=False).stdout
    return {title: pd.DataFrame(rows) for title, rows in json.loads(printed).items()}


def test_clean_nights_seldom_have_a_finding(tables):
    shares = tables["clean nights"][["pairs", "nodes", "block_pairs", "log"]]
    assert shares.mean().max() <= 0.1


def test_few_of_a_real_logs_nodes_are_flagged(tables):
    row = tables["false alarms"].iloc[0]
    assert row["p"] <= 3 and row["p_worst_weekday"] <= 5 and row["q"] <= 0.5
    assert row["p"] < row["z_p"]


def test_planted_incidents_reach_the_top_ten(tables):
    planted = tables["planted"]
    assert len(planted) == 4 and planted["found"].mean() >= 0.9
    assert planted["found"].mean() > planted["z_found"].mean()
