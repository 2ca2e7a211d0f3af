import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import adjusted_rand_score

from chipdask.assign.hierarchy import coarse_blocks
from chipdask.errors import InputError
from chipdask.model import known_blocks
from chipdask.model.partition import Partitioner
from chipdask.model.settings import Settings
from tests.assign.sides import two_sided

PAIRED = 1 + 15 * np.eye(3)
TASTES = {
    "paired": PAIRED,
    "more kinds of items than of users": 1 + 20 * np.array([[1, 0, 1], [0, 1, 1]]),
    "one kind of user": np.ones((1, 1)),
    "eighty pairs": 1 + 300 * np.eye(80),
}


def labels_of(log, **settings):
    labels = Partitioner(log, None).blocks(Settings(**settings)).labels
    assert not set(labels[log.receiving]) & set(labels[~log.receiving])
    return labels


@pytest.mark.parametrize("name", TASTES)
def test_the_groups_of_each_side_are_found(name):
    log, truth = two_sided(TASTES[name], size=60, degree=30)
    labels = labels_of(log)
    assert labels.max() == truth.max()
    assert adjusted_rand_score(truth, labels) > 0.95


@pytest.mark.filterwarnings("ignore:The BHM's local search")
@pytest.mark.parametrize("how", [{}, {"method": "paper"}, {"model": "bhm"}])
def test_k_counts_the_blocks_of_both_sides(how):
    log, truth = two_sided(PAIRED)
    for k in (1, 2, 3, 9):
        assert labels_of(log, n_blocks=k, **how).max() + 1 == max(k, 2)
    for choice in ({"n_blocks": 6}, {"selection": "bethe-hessian"}, {"selection": "eigengap"}):
        assert adjusted_rand_score(truth, labels_of(log, **choice, **how)) > 0.95


def test_the_sides_merge_last():
    log, truth = two_sided(PAIRED)
    found = Partitioner(log, None).describe(truth)
    assert coarse_blocks(found.merges, 2).tolist() == [0, 0, 0, 1, 1, 1]
    assert found.confidence.mean() > 0.99


def test_known_blocks_go_by_side_and_node(tmp_path):
    log, truth = two_sided(PAIRED, size=5)
    groups = pd.Series(truth % 3, log.ids, name="block")
    groups.reset_index().to_csv(tmp_path / "groups.csv", index=False)
    groups.reset_index().to_csv(tmp_path / "named.csv", index=False, header=["side", "id", "kind"])
    groups.to_frame().to_parquet(tmp_path / "groups.parquet")
    forms = [groups, groups.to_dict(), groups.reset_index(), groups.swaplevel()]
    for given in [*forms, *(known_blocks.read_blocks(str(path)) for path in tmp_path.iterdir())]:
        labels, matched = known_blocks.match_blocks(known_blocks.as_series(given), log.ids)
        assert adjusted_rand_score(truth, labels) == 1
        assert matched.tolist() == groups.tolist()
    with pytest.raises(InputError, match="on both sides of the log"):
        known_blocks.match_blocks(groups["sender"], log.ids)
    with pytest.raises(InputError, match="read as one-sided"):
        known_blocks.match_blocks(groups, pd.Index([0, 1]))
    with pytest.raises(InputError, match="each side must be"):
        known_blocks.as_series({("user", 1): 0})


def test_ids_match_within_their_side():
    ids = pd.MultiIndex.from_tuples([("sender", 7), ("receiver", 7)], names=["side", "node"])
    text = pd.MultiIndex.from_tuples([("receiver", "7"), ("sender", "8")], names=ids.names)
    assert known_blocks.rows_of(text, ids).tolist() == [-1, 0]
    assert known_blocks.rows_of(pd.Index([7]), ids).tolist() == [-1, -1]
