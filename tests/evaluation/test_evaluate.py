"""Held-out scores. The reference values were measured with the paper's authors' code."""

import json

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import chipdask
from chipdask.cli import main
from tests.dynamics import oracle
from tests.rates import Rates

pytestmark = pytest.mark.filterwarnings("ignore::chipdask.DataWarning")

LOGS = {
    "reality": (["reality/train_reality.csv", "reality/test_reality.csv"], 661),
    "enron": (["enron/train_enron.csv", "enron/test_enron.csv"], 1000),
    "mid": (["mid/MID.csv"], 1024),
    "facebook": (
        ["facebook-3582/train_FB_event_mat.csv", "facebook-3582/test_FB_event_mat.csv"],
        27_434,
    ),
}


def scores(data, name, **options):
    files, n_test = LOGS[name]
    table = chipdask.evaluate([data / file for file in files], test_events=n_test, **options)
    return table["test_log_likelihood"].tolist()


@pytest.mark.parametrize(
    "name, parameters, chip, poisson, bhm",
    [
        ("reality", (8.94807e-5, 0.851689, 0.0392366), -4.8327, -9.5524, -9.0507),
        ("enron", (2.12984e-5, 0.891611, 0.0198875), -5.6344, -9.4692, -8.7156),
        ("mid", (2.23553e-5, 0.902366, 0.0377496), -3.6789, -9.1839, None),
        ("facebook", (2.76718e-7, 0.781459, 0.00137371), -9.3834, -14.7656, None),
    ],
)
def test_one_block_meets_the_reference_values(data, name, parameters, chip, poisson, bhm):
    expected = [chip, poisson, *([bhm] if bhm else [])]
    models = ["chip", "poisson", "bhm"][: len(expected)]
    found = scores(data, name, n_blocks=1, model=models, method="paper")
    assert found == pytest.approx(expected, abs=0.001)

    files, n_test = LOGS[name]
    events = chipdask.read_events([data / file for file in files]).compute()
    training = events[events["time"] <= np.sort(events["time"])[-n_test - 1]]
    model = chipdask.CHIP(1, method="paper").fit(training)
    np.testing.assert_allclose(np.ravel([model.mu_, model.m_, model.beta_]), parameters, 1e-3)


def test_the_command_prints_the_papers_enron_scores(data):
    files = [str(data / file) for file in LOGS["enron"][0]]
    command = ["evaluate", *files, "--test-events", "1000", "--blocks", "1,2", "--method", "paper"]
    printed = CliRunner().invoke(main, command).stdout
    assert "-5.634" in printed and "-5.61 " in printed
    rows = json.loads(CliRunner().invoke(main, [*command, "--json"]).stdout)
    assert [(row["model"], row["n_blocks"]) for row in rows] == [("chip", 1), ("chip", 2)]
    assert rows[1]["test_log_likelihood"] == pytest.approx(-5.61, abs=0.005)


def test_enron_in_two_blocks_is_the_papers(data):
    model = chipdask.CHIP(2, method="paper").fit([data / file for file in LOGS["enron"][0]])
    assert model.labels_.value_counts().tolist() == [76, 66]
    np.testing.assert_allclose(model.m_.ravel(), [0.753, 0.785, 0.813, 0.924], atol=0.005)
    # The paper prints half-widths about 9% above its own formula.
    intervals = model.confidence_intervals(simultaneous=True)
    half = (intervals["m_high"] - intervals["m"]) * 1.095
    np.testing.assert_allclose(half, [0.0440, 0.0572, 0.0424, 0.0362], 0.01)
    differences = model.mu_differences(simultaneous=True)
    half = (differences["high"] - differences["difference"]) * 1.095
    np.testing.assert_allclose(half, [2.970e-5, 3.455e-5, 4.468e-5, 4.105e-5], 0.015)
    assert (differences["low"] < 0).all() and (differences["high"] > 0).all()


@pytest.mark.parametrize(
    "name, least", [("reality", -3.65), ("enron", -5.05), ("mid", -3.30), ("facebook", -7.85)]
)
def test_the_reciprocal_model_forecasts_well(data, name, least):
    n_blocks = 1 if name == "facebook" else [1, "auto"]
    assert min(scores(data, name, model="reciprocal", n_blocks=n_blocks)) >= least


@pytest.mark.parametrize("name", ["reality", "enron"])
def test_too_many_blocks_cost_the_robust_method_little(data, name):
    one, ten = scores(data, name, n_blocks=[1, 10])
    assert ten > one - 0.4


@pytest.fixture
def events():
    log = chipdask.simulate(n_nodes=12, n_blocks=2, duration=100, mu=(0.02, 0.002), m=0.5)
    return log.to_pandas()


def test_the_score_is_the_gain_in_likelihood_with_new_nodes_in_the_largest_block(events):
    events.loc[len(events) - 3, "sender"] = 99
    events.loc[len(events) - 20, "time"] = events["time"].iloc[-21]  # ties with the last to train
    training = events.iloc[:-19]
    model = chipdask.CHIP(2).fit(training)
    labels, rates = pd.concat([model.labels_, pd.Series({99: 0})]), Rates.of(model._result)
    gain = oracle.by_pair(events, labels, rates).sum() - model.log_likelihood_
    (row,) = chipdask.evaluate(events, test_events=20, n_blocks=2).itertuples()
    assert (row.n_test_events, row.test_log_likelihood) == (19, pytest.approx(gain / 19, 1e-6))


def test_rescaling_removes_the_time_unit(events):
    found = [
        chipdask.evaluate(events.eval(f"time = time * {unit}"), test_fraction=0.2, rescale=1000)
        for unit in (1, 86400)
    ]
    pd.testing.assert_frame_equal(*found, rtol=1e-6)


def test_held_out_selection_finds_k_and_records_why():
    log = chipdask.simulate(n_nodes=60, n_blocks=3, duration=300, mu=(0.01, 0.001), m=0.5)
    model = chipdask.CHIP(selection="held-out").fit(log.to_pandas())
    assert model.n_blocks_ == 3
    assert [row["n_blocks"] for row in model.selection_["held_out"]] == [1, 2, 3, 4, 5, 6]


@pytest.mark.parametrize(
    "options, message",
    [
        ({}, "one of `test_events`"),
        ({"test_events": 10**6}, "Cannot hold out"),
        ({"test_fraction": 1.5}, "between 0 and 1"),
        ({"test_events": 5, "n_blocks": [1, 13]}, "13 blocks among 12 nodes"),
        ({"test_events": 5, "model": "hawks"}, "must be one of"),
        ({"test_events": 5, "horizon": 3}, "go together"),
        ({"test_events": 30, "auc_starts": [97], "horizon": 0}, "positive length"),
        ({"test_events": 30, "auc_starts": [97, 5], "horizon": 0.1}, "among the training events"),
        ({"test_events": 30, "auc_starts": [97], "horizon": 3}, "runs past the log's end"),
        ({"test_events": 30, "auc_starts": [97, 200], "horizon": 0.1}, "from 200 runs past"),
        ({"test_events": 30, "auc_starts": "90000", "horizon": 1}, "from 90000 runs past"),
        ({"test_events": 30, "undirected": "False"}, "True or False"),
    ],
)
def test_bad_requests_are_named(events, options, message):
    with pytest.raises(chipdask.InputError, match=message):
        chipdask.evaluate(events, **options)
