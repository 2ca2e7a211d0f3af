from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest

import chipdask
from chipdask.dynamics.adaptive import learning
from chipdask.model.renumbering import renumber
from chipdask.shard import build
from tests.intensity.made_up import DAY, PROFILE, START, blocks_of, drawn, every_term, read

pytestmark = pytest.mark.filterwarnings("ignore::chipdask.DataWarning")
SHAPE = {"n_nodes": 150, "days": 42, "daily": 2.0, "unequal": 0.0}


@cache
def refitted(form="directed"):
    model = chipdask.Adaptive(undirected=form == "undirected")
    return model.fit(read(drawn(form, **SHAPE)), blocks_of(SHAPE["n_nodes"], False))


def true_causes(form):
    """The share of the drawn log's events that the true model owes to each of its terms."""
    from chipdask.intensity.history import Events
    from chipdask.intensity.intensity import rows_of
    from chipdask.shard import shard_log

    intensity, frame = every_term(form, **SHAPE)._result.intensity, drawn(form, **SHAPE)
    log = shard_log(read(frame), form == "undirected")
    events = Events.each(
        frame["sender"].to_numpy(),
        frame["receiver"].to_numpy(),
        frame["time"].to_numpy() - log.clock.origin,
    )
    rows = rows_of(intensity.given(log), events, both_ways=log.undirected)
    rates = pd.DataFrame(
        {t.name: t.rate(rows).reshape(-1, len(frame)).sum(axis=0) for t in intensity.terms}
    )
    shares = rates.div(rates.sum(axis=1), axis=0).mean()
    return (
        shares.rename({"baseline": "new_contacts", "excitation": "repeats"}).groupby(level=0).sum()
    )


@pytest.mark.parametrize("form", ["directed", "undirected"])
def test_it_recovers_the_rhythm_and_the_weights_of_its_own_simulations(form):
    model, truth = refitted(form), true_causes(form)
    assert model.rhythm_.mean() == pytest.approx(1) and list(model.rhythm_.index) == list(
        range(168)
    )
    assert np.sqrt(np.mean((model.rhythm_ - PROFILE) ** 2)) < 0.1
    found = model._result.overall_causes()
    # A repeat and a return to the latest partner are much the same event.
    alike = {"returns": "repeats"} if form == "undirected" else {}
    causes = [shares.rename(alike).groupby(level=0).sum() for shares in (found[truth.index], truth)]
    np.testing.assert_allclose(*causes, atol=0.04)
    np.testing.assert_allclose(model.causes_[list(found.index)].sum(axis=1), 1)
    later = read(drawn(form, seed=5, **SHAPE))
    assert model.score(later) == pytest.approx(every_term(form, **SHAPE).score(later), abs=0.02)
    assert set(model.goodness_of_fit()["verdict"]) <= {"good", "close"}
    counts = model.pair_counts()[:5]
    np.testing.assert_allclose(counts["expected"], counts["observed"], rtol=0.25)


def test_errors_are_of_the_size_of_the_misses():
    model = refitted()
    reply = model.weights_.query("term == 'replies' and part == 'received'")
    assert reply["weight"].sum() == pytest.approx(0.2, abs=0.03)
    large = reply[reply["weight"] > 0.03]
    assert large["weight_se"].between(0.001, 0.03).all()
    intervals = model.confidence_intervals()
    assert (intervals["m_high"] - intervals["m_low"]).between(0.01, 0.2).all()
    assert (intervals["mu_low"] < intervals["mu"]).all()


def test_the_rhythm_is_that_of_the_wall_clock_across_its_change():
    frame = drawn(**SHAPE)
    zoned = frame.assign(
        time=pd.to_datetime(frame["time"], unit="s", utc=True).dt.tz_convert("Europe/Oslo")
    )
    blocks = blocks_of(SHAPE["n_nodes"], False)
    np.testing.assert_allclose(
        chipdask.Adaptive().fit(zoned, blocks).rhythm_, refitted().rhythm_, 1e-3
    )


@pytest.mark.parametrize(
    ("scale", "origin", "said"),
    [(1, 0, "as seconds"), (1000, 0, "as milliseconds"), (1, START, "--time-unit")],
)
def test_plain_numbers_have_a_rhythm_only_if_they_look_like_an_epoch(scale, origin, said):
    frame = drawn()
    model = chipdask.Adaptive(1).fit(frame.assign(time=(frame["time"] - origin) * scale))
    assert said in " ".join(model._result.notes) and said in model.summary()
    assert (model.rhythm_ == 1).all() == bool(origin)


def test_a_rhythm_that_ends_before_the_late_events_is_switched_off():
    frame = drawn(**SHAPE)
    late = frame["time"] > frame["time"].quantile(0.8)
    model = chipdask.Adaptive(1).fit(read(frame.assign(time=frame["time"] + late * DAY / 2)))
    assert (model.rhythm_ == 1).all() and "did not help" in model.summary()


@pytest.mark.parametrize("seed", range(3))
def test_on_a_chip_log_it_scores_as_chip_does(seed):
    shape = {"n_nodes": 300, "n_blocks": 3, "mu": (3e-4, 3e-5), "m": (0.7, 0.5), "beta": (0.5, 0.2)}
    events = chipdask.simulate(duration=1000, random_state=seed, **shape).to_pandas()
    events["time"] = events["time"] * 3600 + START
    table = chipdask.evaluate(events, test_fraction=0.2, model=["chip", "adaptive"])
    assert np.ptp(table["predictive_log_likelihood"]) < 0.02


def test_a_sample_teaches_nearly_as_much_whatever_the_sharding(monkeypatch):
    monkeypatch.setattr(learning, "TRIAL_EVENTS", 5000)
    monkeypatch.setattr(learning, "FINAL_EVENTS", 10_000)
    frame, blocks = drawn(**SHAPE), blocks_of(SHAPE["n_nodes"], False)
    first = chipdask.Adaptive().fit(read(frame), blocks)
    monkeypatch.setattr(build, "count_shards", lambda *_: 5)
    second = chipdask.Adaptive().fit(read(frame.sample(frac=1, random_state=0)), blocks)
    pd.testing.assert_frame_equal(first.block_pairs_, second.block_pairs_, rtol=1e-4)
    assert first.score(read(frame)) == pytest.approx(refitted().score(read(frame)), abs=0.03)


def test_renumbered_blocks_give_the_same_rates():
    model, frame = every_term(), drawn()
    moved = chipdask.Adaptive()
    moved._fitted = renumber(replace(model._result), np.array([1, 0]))
    assert (moved.labels_ != model.labels_).all()
    assert moved.score(read(frame)) == pytest.approx(model.score(read(frame)), 1e-12)
