"""What must hold of every model, in every form of log."""

from functools import cache

import numpy as np
import pandas as pd
import pytest

import chipdask
from chipdask.model.table import MODELS
from chipdask.shard import build
from tests.intensity.made_up import DAY, START, blocks_of, drawn, every_term, read
from tests.intensity.oracle import Oracle

pytestmark = pytest.mark.filterwarnings("ignore::chipdask.DataWarning")

ESTIMATORS = {kind._model: kind for kind in chipdask.CHIP.__base__.__subclasses__()}
FORMS = ("directed", "undirected", "two-sided")
every_model = pytest.mark.parametrize("name", [*MODELS, "every term"])
forecasting = pytest.mark.parametrize("name", [*(n for n in MODELS if n != "bhm"), "every term"])
every_form = pytest.mark.parametrize("form", FORMS)


def fit(name, form, frame, **options):
    model = ESTIMATORS[name](undirected=form == "undirected")
    return model.fit(
        read(frame, form == "two-sided", **options), blocks_of(12, form == "two-sided")
    )


@cache
def fitted(name, form):
    return every_term(form) if name == "every term" else fit(name, form, drawn(form))


def short_history(form, tied):
    """Some hours around the change of clocks, and but for two sides, a node new to the model."""
    events = drawn(form, seed=1)
    events = events[events["time"] > START + 5.8 * DAY].head(40).reset_index(drop=True)
    if form != "two-sided":
        events.loc[[0, 9], "sender"] = events.loc[[5, 30], "receiver"] = 12
    return events.assign(time=events["time"] // 3000 * 3000) if tied else events


@pytest.fixture
def several_shards(monkeypatch):
    monkeypatch.setattr(build, "count_shards", lambda *_: 3)


@every_model
@every_form
@pytest.mark.parametrize("tied", [False, True])
def test_rates_and_their_integral_are_the_oracles(name, form, tied, several_shards):
    model, events = fitted(name, form), short_history(form, tied)
    oracle, log = (
        Oracle(model._result, events, 12 + (form != "two-sided")),
        read(events, form == "two-sided"),
    )

    def rate(i, j, time):
        rates = oracle.rates(time)
        return rates[i, j] + rates[j, i] * (form == "undirected"), rates[i, j] / rates[i].sum()

    since = events["time"][15]
    late = events[events["time"] >= since]
    spent = oracle.integral(since, events["time"].max())
    expected = (sum(np.log(rate(*row)[0]) for row in late.itertuples(index=False)) - spent) / len(
        late
    )
    assert model.score(log, since=since) == pytest.approx(expected, abs=2e-5)
    if name != "bhm":
        rng = np.random.default_rng(0)
        others = late.assign(receiver=rng.permutation(late["receiver"]), time=late["time"] + 77)
        queries = (
            pd.concat([late, others]).query("sender != receiver").sample(frac=1, random_state=0)
        )
        found = model.intensity(log, queries)
        pd.testing.assert_frame_equal(found[list(queries)], queries)
        expected = [rate(*row) for row in queries.itertuples(index=False)]
        np.testing.assert_allclose(found[["rate", "share"]], expected, 1e-7)


@forecasting
@every_form
def test_the_mean_of_simulations_is_the_forecast(name, form):
    model, horizon = fitted(name, form), 3 * DAY
    start = model._result.log.clock.value(model._result.log.start)
    long_ago = pd.DataFrame(
        {"sender": [0, 1], "receiver": [6, 7], "time": start - np.array([9e8, 8e8])}
    )
    volumes = model.forecast_volumes(
        read(long_ago, form == "two-sided"), horizon, at=start, adapt=False
    )
    block = model.labels_.set_axis(model.labels_.index.get_level_values("node"))
    counts = np.zeros((60, *model.mu_.shape))
    for seed in range(len(counts)):
        log = model.simulate(horizon, random_state=seed).to_pandas()
        ends = np.array([block[log["sender"]], block[log["receiver"]]])
        np.add.at(counts[seed], tuple(np.sort(ends, axis=0) if form == "undirected" else ends), 1)
    counts = counts[:, volumes["sender_block"], volumes["receiver_block"]]
    total = counts.sum(axis=1)
    assert volumes["expected"].sum() == pytest.approx(total.mean(), abs=3.5 * total.std() / 60**0.5)
    table = pd.DataFrame(counts.T).assign(expected=volumes["expected"])
    if model._result.intensity.unit == "sender":
        # With no history, returns to partners first met within the window cannot be placed.
        table = table.groupby(volumes["sender_block"] * (form != "undirected")).sum()
    expected, counts = table.pop("expected"), table.to_numpy()
    assert (abs(expected - counts.mean(axis=1)) < 4 * counts.std(axis=1) / 60**0.5).all()


@forecasting
@every_form
def test_forecasts_never_fall_as_the_horizon_grows(name, form):
    model, log = fitted(name, form), read(drawn(form), form == "two-sided")
    tables = [
        model.forecast(log, horizon).set_index(["sender", "receiver"]).sort_index()
        for horizon in (1, 600, "18h", 64801, "1d", "30d")
    ]
    for column in ("probability", "expected"):
        assert (np.diff([table[column] for table in tables], axis=0) >= 0).all()


@pytest.mark.parametrize("name", MODELS)
@every_form
def test_the_unit_and_origin_of_time_change_nothing(name, form):
    frame, answers = drawn(form), []
    for unit, scale, weeks in (("s", 1, 0), ("h", 3600, 52 * 28 + 5)):
        # Twenty-eight years earlier, the weekdays and the change of clocks fall just the same.
        moved = frame.assign(time=(frame["time"] - weeks * 7 * DAY) / scale)
        model, log = (
            fit(name, form, moved, time_unit=unit),
            read(moved, form == "two-sided", time_unit=unit),
        )
        since = moved["time"].iloc[-300]
        answers.append([model.m_, model.mu_ / scale, model.score(log, since) - np.log(scale)])
        if name != "bhm":
            pairs = model.forecast(log, "1d").sort_values(["sender", "receiver"])
            answers[-1] += [pairs.to_numpy(float), model.forecast_volumes(log, "1d").to_numpy()]
    for first, second in zip(*answers, strict=True):
        np.testing.assert_allclose(first, second, rtol=2e-3)


@every_model
@every_form
def test_a_saved_model_answers_exactly_as_the_fitted_one(name, form, tmp_path):
    model, frame = fitted(name, form), drawn(form)
    model.save(tmp_path)

    def answers(model):
        log = read(frame, form == "two-sided")
        found = [model.simulate(DAY).to_pandas(), pd.DataFrame([model.score(log)]), model.nodes_]
        if name != "bhm":
            found += [model.intensity(log, frame[::7]), model.forecast(log, "1d")]
            found += [model.anomalies(log, START + 13 * DAY, by="node")]
        return found

    for tables in zip(answers(model), answers(chipdask.load(tmp_path)), strict=True):
        pd.testing.assert_frame_equal(*tables, check_exact=True)


@pytest.mark.parametrize(
    "name, method", [*((name, "robust") for name in MODELS), ("chip", "paper")]
)
@pytest.mark.parametrize("form", FORMS[:2])
def test_a_counted_row_is_that_many_rows(name, method, form, several_shards):
    frame = drawn(form)[:700]
    counted = frame.assign(n=np.random.default_rng(0).choice([1, 1, 2, 5], len(frame)))
    logs = read(counted, count="n"), read(frame.loc[frame.index.repeat(counted["n"])])
    kind = ESTIMATORS[name](method=method, undirected=form == "undirected")
    first, second = (kind.__sklearn_clone__().fit(log, blocks_of(12, False)) for log in logs)
    assert first.n_events_ == counted["n"].sum()
    assert first.score(logs[0]) == pytest.approx(first.score(logs[1]), 1e-9)
    if name == "adaptive":  # Its samples and its split go by rows.
        assert first.log_likelihood_ == pytest.approx(second.log_likelihood_, 0.02)
        return
    pd.testing.assert_frame_equal(first.block_pairs_, second.block_pairs_, rtol=1e-4)
    pd.testing.assert_frame_equal(
        first._result.checks.waits, second._result.checks.waits, rtol=1e-4
    )
    pd.testing.assert_frame_equal(first._result.checks.activity, second._result.checks.activity)
