"""How often the fit check rejects. `pytest -s` prints the table that docs/results.md quotes."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import chipdask
from tests.checks.fits import Log, chip, poisson, reciprocal
from tests.rates import Rates

K, DURATION = 10, 1000
SETTINGS = {
    # The estimator, the rates about which block pairs vary, and the nodes in a block.
    "CHIP, dense": (chipdask.CHIP(), chip(0.004, 0.6, 0.5, K), 8),
    "CHIP, sparse": (chipdask.CHIP(), chip(3e-5, 0.75, 0.02, K), 80),
    "CHIP, thin": (chipdask.CHIP(), chip(3e-5, 0.6, 0.2, K), 30),
    "CHIP, undirected": (chipdask.CHIP(undirected=True), chip(0.004, 0.6, 0.5, K, True), 8),
    "CHIP, paper method": (chipdask.CHIP(method="paper"), chip(0.001, 0.6, 0.5, K), 16),
    "Reciprocal": (chipdask.Reciprocal(), reciprocal(1e-4, K), 40),
    "BHM": (chipdask.BHM(), chip(0.004, 0.6, 0.5, K, merged=True), 8),
    "Poisson": (chipdask.Poisson(), poisson(0.004, K), 8),
}


def varied(rates: Rates, seed):
    """Block pairs differ, so that pooling them cannot hand a fit the true values."""
    noise = np.random.default_rng(seed).uniform(-1, 1, (3, K, K))
    if rates.undirected:
        noise = np.triu(noise) + np.triu(noise, 1).mT
    shared_bank = rates.decays.shape[2] > 1
    return replace(
        rates,
        mu=rates.mu * 1.5 ** noise[0],
        own=rates.own * 1.15 ** noise[1, ..., None],
        decays=rates.decays * (1 if shared_bank else 2 ** noise[2, ..., None]),
    )


def rejections(name, n_logs):
    estimator, centre, size = SETTINGS[name]
    blocks = pd.Series(np.arange(K * size) % K)
    rows = []
    for seed in range(n_logs):
        rates = varied(centre, seed)
        log = Log.drawn(rates, K * size, DURATION, seed)
        events = chipdask.read_events(log.events, start=0, end=DURATION)
        tables = {
            "true": log.check(rates).residuals,
            "fitted": estimator.fit(events, blocks=blocks).goodness_of_fit(),
            "decay x2": log.check(replace(rates, decays=2 * rates.decays)).residuals,
            "decay x5": log.check(replace(rates, decays=5 * rates.decays)).residuals,
        }
        p_values = pd.DataFrame({name: table["p_value"] for name, table in tables.items()})
        rows.append(p_values.assign(events=tables["true"]["n_events"]).dropna())
    found = pd.concat(rows)
    rates = (found.drop(columns="events") < 0.05).mean()
    shown = ", ".join(f"{name} {rate:.1%}" for name, rate in rates.items())
    print(f"\n{name}: {len(found)} block pairs of {found['events'].median():.0f} events; {shown}")
    return rates


def test_a_fit_passes_on_its_own_kind_of_data():
    assert rejections("CHIP, sparse", 2)["fitted"] < 0.1


@pytest.mark.slow
@pytest.mark.parametrize("name", SETTINGS)
def test_error_rates(name):
    rates = rejections(name, 20)
    assert 0.035 < rates["true"] < 0.065
    # The reciprocal model fits more weights than the test allows for, which makes it lenient.
    assert (0.02 if name == "Reciprocal" else 0.03) < rates["fitted"] < 0.07
    assert name == "Poisson" or rates["decay x5"] > 0.85
