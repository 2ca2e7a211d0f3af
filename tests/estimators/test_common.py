"""What all the models do alike."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone
from sklearn.exceptions import NotFittedError

import chipdask

pytestmark = pytest.mark.filterwarnings("ignore::chipdask.DataWarning", "error::RuntimeWarning")
KINDS = [chipdask.CHIP, chipdask.Adaptive, chipdask.Reciprocal, chipdask.Poisson, chipdask.BHM]


def frame(*rows):
    return pd.DataFrame(rows, columns=["sender", "receiver", "time"])


def two_teams(**options):
    settings = {"n_nodes": 24, "pi": (2, 1), "duration": 100, "mu": (0.02, 0.001), "m": 0.5}
    return chipdask.simulate(**settings | options)


AWKWARD = {
    "two nodes": (frame((0, 1, 0.0), (0, 1, 1.0)), 1),
    "two nodes apart": (frame(("a", "b", 0), ("b", "a", 2), ("a", "b", 3)), 2),
    "no pair twice": (frame(*[(i, i + 1, i) for i in range(9)]), 3),
    "disconnected": (frame(*[(i % 6, i % 6 ^ 1, i) for i in range(40)]), 3),
    "senders and receivers": (frame(*[(i % 4, 10 + i % 3, i * i % 31) for i in range(50)]), 2),
    "star": (frame(*[(0, 1 + i % 7, i / 3) for i in range(30)]), 2),
    "ties": (frame(*[(i % 3, 3 + i % 2, i // 20) for i in range(60)]), 2),
    "k close to n": (two_teams(n_nodes=9).to_pandas(), 8),
}


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("options", [{}, {"method": "paper"}, {"undirected": True}])
@pytest.mark.parametrize("name", AWKWARD)
def test_awkward_logs_fit(name, options, kind):
    events, k = AWKWARD[name]
    model = kind(k, **options).fit(events)
    assert set(model.labels_.index) == {*events["sender"], *events["receiver"]}
    assert model.labels_.nunique() == k and (np.diff(model.pi_) <= 0).all()
    assert model.block_pairs_["n_events"].sum() == model.n_events_ == len(events)
    assert np.isfinite(model.log_likelihood_) and (model.mu_ > 0).all() and (model.m_ >= 0).all()
    assert kind is chipdask.Poisson or np.isfinite([model.alpha_, model.beta_]).all()
    assert len(model.confidence_intervals()) == len(model.block_pairs_)
    assert f"{len(events)}, " in model.summary()


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("undirected", [False, True])
def test_a_saved_model_loads_whole(kind, undirected, tmp_path):
    events = two_teams().to_pandas().astype({"sender": str, "receiver": str})
    model = kind(2, undirected=undirected).fit(events)
    model.save(tmp_path / "result")
    for copy in (chipdask.load(tmp_path / "result"), pickle.loads(pickle.dumps(model))):
        assert type(copy) is kind and copy.get_params() == model.get_params()
        assert copy.summary() == model.summary() and copy.selection_ == model.selection_
        pd.testing.assert_frame_equal(copy.nodes_, model.nodes_)
        pd.testing.assert_frame_equal(copy.block_pairs_, model.block_pairs_)
        pd.testing.assert_frame_equal(copy.goodness_of_fit(), model.goodness_of_fit())
        pd.testing.assert_frame_equal(copy.simulate().to_pandas(), model.simulate().to_pandas())
    assert json.loads((tmp_path / "result/model.json").read_text())["n_events"] == len(events)
    with pytest.raises(chipdask.InputError, match="overwrite"):
        model.save(tmp_path / "result")


@pytest.mark.parametrize("kind", KINDS)
def test_scikit_learns_conventions_hold(kind):
    model = clone(kind(n_blocks=3, max_blocks=7)).set_params(n_blocks=2)
    assert model.get_params()["max_blocks"] == 7 and not hasattr(model, "labels_")
    assert model._repr_html_() is None
    with pytest.raises(NotFittedError):
        model.confidence_intervals()
    assert model.fit_predict(two_teams().to_pandas()).value_counts().tolist() == [16, 8]
    assert not hasattr(clone(model), "labels_")


def test_known_groups_keep_their_labels():
    log = two_teams()
    events = log.to_pandas()
    numbered = chipdask.CHIP().fit(events, blocks=1 - log.blocks)
    assert numbered.labels_.equals(1 - log.blocks) and numbered.selection_ == {"rule": "known"}
    names = log.blocks.map({0: "sales", 1: "legal"}).rename(index=str)
    named = chipdask.CHIP().fit(events, blocks=names.to_dict())
    assert named.nodes_["group"].tolist() == names.tolist()
    np.testing.assert_array_equal(named.mu_, numbered.mu_)
    with pytest.raises(chipdask.InputError, match="leave out 1 of the log's 24 nodes, such as 0"):
        chipdask.CHIP().fit(events, blocks=log.blocks.iloc[1:])


def test_the_largest_component_can_be_kept_alone():
    events = two_teams().to_pandas()
    model = chipdask.CHIP(2, largest_component=True).fit(pd.concat([events, frame((98, 99, 500))]))
    assert model.dropped_ == {"outside_largest_component": 1}
    np.testing.assert_allclose(model.mu_, chipdask.CHIP(2).fit(events).mu_)


@pytest.mark.parametrize(
    "options, message",
    [
        ({"n_blocks": 0}, "at least 1"),
        ({"n_blocks": 2.5}, "whole number"),
        ({"n_blocks": 25}, "25 blocks among 24 nodes"),
        ({"method": "fast"}, "robust, paper"),
        ({"matrix": "binary"}, "method='paper'"),
    ],
)
def test_bad_settings_are_named(options, message):
    with pytest.raises(chipdask.InputError, match=message):
        chipdask.CHIP(**options).fit(two_teams().to_pandas())


def test_a_warning_points_at_the_users_own_line():
    log = two_teams()
    with pytest.warns(chipdask.DataWarning, match="is ignored") as caught:
        chipdask.CHIP(5).fit(log.to_pandas(), blocks=log.blocks)
    assert [warning.filename for warning in caught] == [__file__]


def test_the_summary_shows_unix_times_as_dates_and_says_so():
    events = two_teams().to_pandas()
    assert "1970" not in chipdask.CHIP(2).fit(events).summary()
    summary = chipdask.CHIP(2).fit(events.eval("time = time + 1704067200")).summary()
    assert "2024-01-01 00:00:" in summary and "taken as seconds since 1970" in summary
