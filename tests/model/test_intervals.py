import numpy as np
import pandas as pd
import pytest

import chipdask
from jobs.studies.intervals import coverage


@pytest.mark.parametrize("setting, runs", [("dense", 40), ("sparse, short, two blocks", 40)])
def test_a_quick_study_covers_about_as_often_as_promised(setting, runs):
    # 160 intervals each: three standard errors below 95%.
    assert (coverage(setting, runs) >= 0.898).all()


@pytest.mark.slow
@pytest.mark.parametrize("setting", ["dense", "sparse, short"])
def test_the_full_study_covers_92_to_98_percent(setting):
    assert coverage(setting, 400)[["mu", "m", "beta"]].between(0.92, 0.98).all()


@pytest.mark.slow
@pytest.mark.parametrize("kind", [chipdask.CHIP, chipdask.Reciprocal, chipdask.Poisson])
def test_errors_allow_for_pairs_that_differ(kind):
    """A tenth of the pairs are thirty times as busy, and are drawn afresh for each log."""
    fits = []
    for seed in range(30):
        events = chipdask.simulate(n_nodes=30, duration=100, mu=0.1, m=0.3, random_state=seed)
        events = events.to_pandas()
        rng = np.random.default_rng(seed)
        busy = rng.random((30, 30)) < 0.1
        events = events[
            busy[events["sender"], events["receiver"]] | (rng.random(len(events)) < 0.03)
        ]
        fits.append(kind(1).fit(events).block_pairs_)
    fits = pd.concat(fits)
    for name in ["mu"] if kind is chipdask.Poisson else ["mu", "m"]:
        assert fits[f"{name}_se"].mean() == pytest.approx(fits[name].std(), 0.4)


def test_the_counts_only_errors_match_the_spread_of_its_estimates():
    logs = (
        chipdask.simulate(n_nodes=50, duration=100, mu=0.02, m=0.5, beta=5, random_state=seed)
        for seed in range(40)
    )
    model = chipdask.CHIP(1, counts_only=True)
    fits = pd.concat(model.fit(log.to_pandas()).block_pairs_ for log in logs)
    np.testing.assert_allclose(fits[["mu_se", "m_se"]].mean(), fits[["mu", "m"]].std(), 0.3)


@pytest.mark.parametrize("undirected, n_differences", [(False, 12), (True, 6)])
def test_simultaneous_intervals_are_wider(undirected, n_differences):
    log = chipdask.simulate(n_nodes=60, n_blocks=3, duration=100, mu=(0.02, 0.005), m=0.5)
    model = chipdask.CHIP(undirected=undirected).fit(log.to_pandas(), log.blocks)
    single, joint = model.confidence_intervals(), model.confidence_intervals(simultaneous=True)
    for name in ("mu", "m", "alpha", "beta"):
        assert (joint[f"{name}_low"] < single[f"{name}_low"]).all()
        assert (single[name] < single[f"{name}_high"]).all()
    differences = model.mu_differences(simultaneous=True)
    assert len(differences) == n_differences and (differences["low"] > 0).all()
    with pytest.raises(chipdask.InputError, match="between 0 and 1"):
        model.confidence_intervals(95)
