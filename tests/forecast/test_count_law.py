import numpy as np
import pytest
from scipy import stats
from scipy.special import gammaln, logsumexp

from chipdask.forecast.count_law import log_masses, log_tails, quantiles

SHAPES = [(1e-9, 0.75), (0.02, 0.0), (0.5, 0.95), (8.0, 0.5), (400.0, 0.6), (3000.0, 0.3)]


def law(cascades, ratio):
    n = np.arange(200_000.0)
    reach = cascades + n * ratio
    masses = np.log(cascades) + (n - 1) * np.log(reach) - reach - gammaln(n + 1)
    return masses, np.array([cascades / (1 - ratio)]), np.array([cascades / (1 - ratio) ** 3])


@pytest.mark.parametrize(("cascades", "ratio"), SHAPES)
def test_tails_match_a_plain_sum(cascades, ratio):
    masses, mean, variance = law(cascades, ratio)
    for count in [0, 1, 2, 7, 30, 31, 150, 950, 1100, 4300, 20_000]:
        observed = np.array([float(count)])
        tail = logsumexp(masses[count:])
        assert log_tails(observed, mean, variance)[0] == pytest.approx(tail, abs=2e-3)
        assert log_masses(observed, mean, variance)[0] == pytest.approx(masses[count])


@pytest.mark.parametrize(("cascades", "ratio"), SHAPES)
@pytest.mark.parametrize("chance", [0.005, 0.05, 0.5, 0.95, 0.995])
def test_quantiles_match_a_plain_sum(cascades, ratio, chance):
    masses, mean, variance = law(cascades, ratio)
    exact = np.searchsorted(np.cumsum(np.exp(masses)), chance)
    assert quantiles(mean, variance, chance)[0] == pytest.approx(
        exact, abs=int(exact > 50), rel=0.005
    )


def test_without_bursts_the_law_is_poisson():
    observed, mean = np.array([1.0, 5, 60, 1_003_000]), np.array([0.1, 5, 20, 1e6])
    exact = stats.poisson.logsf(observed - 1, mean)
    assert log_tails(observed, mean, mean) == pytest.approx(exact, abs=1e-3)


def test_the_law_is_that_of_whole_cascades():
    rng = np.random.default_rng(0)
    generation = rng.poisson(0.8, 200_000)
    counts = generation.copy()
    while generation.any():
        generation = rng.poisson(0.7 * generation)
        counts += generation
    _, mean, variance = law(0.8, 0.7)
    for count in (1.0, 5.0, 40.0):
        tail = np.exp(log_tails(np.array([count]), mean, variance)[0])
        assert tail == pytest.approx(np.mean(counts >= count), rel=0.1)


def test_nothing_expected_gives_an_interval_of_zero_and_a_finite_surprise():
    zero = np.zeros(1)
    assert quantiles(zero, zero, 0.95)[0] == 0
    assert -np.inf < log_tails(np.array([3.0]), zero, zero)[0] < -100
