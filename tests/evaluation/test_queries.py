"""`intensity` and `score`. Their values are checked in tests/intensity."""

import numpy as np
import pandas as pd
import pytest
from sklearn.model_selection import GridSearchCV, TimeSeriesSplit

import chipdask
from chipdask.intensity import intensity
from tests.intensity.made_up import START, drawn, every_term, read

pytestmark = pytest.mark.filterwarnings("ignore::chipdask.DataWarning")


@pytest.fixture(scope="module", params=["every term", "reciprocal"])
def model(request):
    if request.param == "every term":
        return every_term()
    return chipdask.Reciprocal(2).fit(read(drawn()))


def test_no_answer_changes_with_the_events_at_or_after_its_time(model):
    events, rng = drawn(seed=2), np.random.default_rng(0)
    cut = events["time"][400]
    ends = [(i, j) for i in (0, 3, 50, 70) for j in (1, 3, 50, 51) if i != j]
    queries = pd.DataFrame(
        [(*pair, t) for pair in ends for t in (cut, cut - 500)], columns=list(events)
    )
    past = events[events["time"] < cut]
    other = pd.DataFrame({"sender": rng.integers(40, 60, 99), "receiver": rng.integers(0, 9, 99)})
    futures = [events[400:], other.assign(time=cut), other.assign(time=cut + rng.random(99) * 1e7)]
    expected = model.intensity(read(past), queries)
    assert (expected[["rate", "share"]] > 0).all(axis=None)
    for future in futures:
        found = model.intensity(read(pd.concat([past, future])), queries)
        pd.testing.assert_frame_equal(found, expected, rtol=1e-9, atol=0)


def test_shares_add_up_to_one_in_batches_too(model, monkeypatch):
    monkeypatch.setitem(intensity.ROWS_AT_ONCE, model._result.intensity.unit, 50)
    events = drawn(seed=2).replace({"receiver": {4: 77}})
    nodes = sorted({*events["sender"], *events["receiver"]})
    queries = pd.DataFrame([(i, j) for i in nodes for j in nodes], columns=["sender", "receiver"])
    found = model.intensity(read(events), queries.assign(time=events["time"][300]))
    np.testing.assert_allclose(found.groupby("sender")["share"].sum(), 1)
    assert not found.query("sender == receiver")["rate"].any()


def test_ids_and_times_may_be_written_in_any_way(model):
    events = drawn(seed=2).round(3)
    queries, expected = events[::40], model.intensity(read(events), events[::40])["rate"]
    stamps = pd.to_datetime((events["time"] * 1000).round(), unit="ms", utc=True)
    dated = events.assign(time=stamps.dt.tz_convert("Asia/Tokyo"))
    for history, asked in (
        (read(events), queries.astype({"sender": str, "receiver": float})),
        (read(events.astype({"sender": str})), queries.astype({"receiver": "category"})),
        (dated, dated[::40]),
        (dated, dated[::40].assign(time=stamps[::40].map(pd.Timestamp.isoformat))),
    ):
        np.testing.assert_allclose(model.intensity(history, asked)["rate"], expected, 1e-6)
    assert model.intensity(read(events), queries[:0]).shape == (0, 5)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda queries: queries.drop(columns="time"), "columns sender, receiver and time"),
        (lambda queries: queries.assign(sender=[1, None]), "row 1"),
        (lambda queries: queries.assign(time=np.inf), "finite"),
        (lambda queries: queries.assign(time="soon"), "not a time"),
    ],
)
def test_bad_queries_are_named(model, change, message):
    with pytest.raises(chipdask.InputError, match=message):
        model.intensity(read(drawn()), change(drawn()[:2]))


def test_a_score_needs_an_event(model):
    with pytest.raises(chipdask.InputError, match="no event from then on"):
        model.score(read(drawn()), since=2 * START)


@pytest.fixture(scope="module")
def teams():
    return chipdask.simulate(
        n_nodes=45, n_blocks=3, duration=400, mu=(0.01, 0.001), m=0.5
    ).to_pandas()


def test_a_grid_search_finds_the_number_of_blocks(teams):
    model = chipdask.CHIP(random_state=np.random.RandomState(0))
    search = GridSearchCV(
        model, {"n_blocks": [1, 2, 3]}, cv=TimeSeriesSplit(2), error_score="raise"
    )
    assert search.fit(teams).best_params_ == {"n_blocks": 3}
    assert chipdask.CHIP(3, random_state=None).fit(teams, y=teams["time"]).n_blocks_ == 3


def test_a_row_of_evaluate_is_the_fit_on_the_training_events_whatever_stands_beside_it(teams):
    training, test = teams[:-800], teams[-800:]
    beside = chipdask.evaluate(
        teams, test_events=800, model=["chip", "poisson"], n_blocks=[20, "auto"]
    )
    for row, kind in zip(beside[1::2].itertuples(), (chipdask.CHIP, chipdask.Poisson), strict=True):
        model = kind().fit(training)
        assert row.train_log_likelihood == pytest.approx(
            model.log_likelihood_ / len(training), 1e-9
        )
        since = np.nextafter(training["time"].max(), np.inf)
        assert row.predictive_log_likelihood == pytest.approx(model.score(teams, since), 1e-9)
    assert row.n_test_events == len(test)


def test_test_events_have_no_say_in_the_largest_component(teams):
    apart = teams[:600].assign(sender=teams["sender"] + 100, receiver=teams["receiver"] + 100)
    apart = apart[apart["sender"] < 110][apart["receiver"] < 110]
    bridge = pd.DataFrame({"sender": [0], "receiver": [apart["sender"].iloc[0]], "time": [399.0]})
    options = {"n_blocks": 1, "largest_component": True}
    found = chipdask.evaluate(pd.concat([teams, apart, bridge]), test_events=801, **options)
    pd.testing.assert_frame_equal(found, chipdask.evaluate(teams, test_events=800, **options))


def test_both_areas_are_reported():
    town = chipdask.simulate(n_nodes=200, duration=100, conversations=4000).to_pandas()
    options = {"test_fraction": 0.2, "n_blocks": 1, "auc_starts": [85, 90], "horizon": 5}
    (row,) = chipdask.evaluate(town, model="poisson", **options).itertuples()
    assert row.auc_model_alone == pytest.approx(0.5) and row.auc > 0.7
