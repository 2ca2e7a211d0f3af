import numpy as np
import pytest
from sklearn.cluster import KMeans
from sklearn.datasets import make_blobs

from chipdask.assign import lloyd


def blobs(k, spread):
    return make_blobs(2000, 8, centers=k, cluster_std=spread, random_state=0)[0].astype(np.float32)


def test_lloyds_iterations_equal_scikit_learns():
    rows = blobs(6, 4.0)
    ours, theirs = lloyd.lloyd(rows, rows[:6]), KMeans(6, init=rows[:6], tol=0).fit(rows)
    np.testing.assert_array_equal(ours.labels, theirs.labels_)
    assert ours.inertia == pytest.approx(theirs.inertia_, rel=1e-4)


@pytest.mark.parametrize("k", [10, 150])
def test_seeding_is_as_good_as_scikit_learns(k):
    rows = blobs(k, 1.0)
    ours = min(lloyd.kmeans(rows, k, seed).inertia for seed in range(4))
    assert ours <= 1.05 * KMeans(k, n_init=4, random_state=0).fit(rows).inertia_


def test_rows_that_all_coincide():
    assert lloyd.kmeans(np.ones((5, 2), np.float32), 3, seed=0).inertia == 0
