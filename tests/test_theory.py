import numpy as np
import pytest
from scipy.integrate import solve_ivp

import chipdask
from chipdask import InputError
from chipdask.theory import expected_count, misclustering_bound, misclustering_order

LOG = {"n_nodes": 256, "n_blocks": 4, "duration": 400, "mu": (0.002, 0.001), "m": 0.875}


def two_blocks(inside, across):
    return np.where(np.eye(2, dtype=bool), inside, across)


@pytest.mark.parametrize("m", [0, 0.3, 0.9, 1 - 1e-4, 1 - 1e-9, 1, 1 + 1e-6, 1.4])
def test_expected_count_solves_the_equation_of_the_mean_rate(m):
    mu, beta, duration = 0.3, 0.7, 12

    def change(_, state):
        return [beta * mu - beta * (1 - m) * state[0], state[0]]

    solved = solve_ivp(change, (0, duration), [mu, 0], rtol=1e-11, atol=1e-12).y[1, -1]
    assert expected_count(duration=duration, mu=mu, m=m, beta=beta) == pytest.approx(solved, 1e-8)


def test_expected_count_matches_a_simulation_in_a_short_window():
    rates = {"duration": 30, "mu": 0.085, "m": 0.75, "beta": 0.08}
    per_pair = len(chipdask.simulate(n_nodes=150, **rates).to_pandas()) / (150 * 149)
    assert per_pair == pytest.approx(expected_count(**rates), rel=0.02)
    assert per_pair < 0.5 * 0.085 * 30 / 0.25


def test_expected_count_broadcasts_and_reaches_the_long_run_mean():
    counts = expected_count(duration=[[0], [1e9]], mu=[1, 2], m=0.5, beta=1)
    np.testing.assert_allclose(counts, [[0, 0], [2e9, 4e9]])


def test_the_order_is_k_squared_over_n_t():
    order = misclustering_order(**LOG)
    assert order == pytest.approx(16 / (256 * 400) * (0.002 * 8**3) / 0.008**2)
    for change, factor in [({"n_nodes": 512}, 0.5), ({"duration": 800}, 0.5), ({"n_blocks": 8}, 4)]:
        assert misclustering_order(**LOG | change) == pytest.approx(factor * order)


def test_each_matrix_has_a_setting_that_favours_it():
    sparse = LOG | {"duration": 1e-3}
    ratio = misclustering_order(**sparse) / misclustering_order(**sparse, matrix="binary")
    assert ratio == pytest.approx(1 / (1 - 0.875), rel=1e-4)
    only_bursts = LOG | {"mu": 0.001, "m": (0.75, 0.125)}
    assert misclustering_order(**only_bursts) < misclustering_order(**only_bursts, matrix="binary")
    assert misclustering_order(**only_bursts, matrix="binary") == np.inf


def test_the_bounds_agree_with_the_formulas_on_whole_matrices():
    sizes, duration, n = [30, 50], 200, 80
    mu, m = np.array([[0.02, 0.004], [0.004, 0.01]]), two_blocks(0.6, 0.3)
    of_pairs = np.ix_(*[np.repeat([0, 1], sizes)] * 2)

    def bound(mean, deviation):
        smallest = np.sort(np.abs(np.linalg.eigvalsh(mean[of_pairs])))[-2]
        return 64 * 2 * 50 * 2 * deviation**2 / (n * smallest**2)

    variance = (mu * duration / (1 - m) ** 3)[of_pairs]
    s, spread = np.sqrt(variance.sum(axis=1).max()), np.sqrt(variance.max() * np.log(n))
    deviation = 1.5 * (2 * s + 6 / np.log(1.5) * spread) + 2 * spread  # so small an n wants 1/2
    given = {"sizes": sizes, "duration": duration, "mu": mu, "m": m}
    assert misclustering_bound(**given) == pytest.approx(bound(mu * duration / (1 - m), deviation))
    met = 1 - np.exp(-mu * duration)
    binary = misclustering_bound(**given, matrix="binary")
    assert binary == pytest.approx(bound(met, np.sqrt(n * met.max())))


def test_blocks_that_are_alike_have_no_bound():
    assert misclustering_bound(sizes=[10, 20], duration=5, mu=0.1, m=0.5) == np.inf


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"m": 1}, "m below 1"),
        ({"mu": (1, 2, 3)}, "inside and across"),
        ({"mu": -1}, "mu must be finite"),
        ({"duration": "long"}, "duration must hold numbers"),
        ({"matrix": "dense"}, "count, binary"),
        ({"n_nodes": 0}, "number of nodes"),
    ],
)
def test_bad_settings_are_named(change, words):
    with pytest.raises(InputError, match=words):
        misclustering_order(**LOG | change)


def test_bad_sizes_are_named():
    with pytest.raises(InputError, match="sizes must list"):
        misclustering_bound(sizes=[], duration=1, mu=1)
    with pytest.raises(InputError, match="k by k"):
        misclustering_bound(sizes=[5, 5, 5], duration=1, mu=two_blocks(2, 1))
