import numpy as np
import pytest
from scipy import stats

from jaxur.numerics.quantiles import count_quantile


@pytest.mark.parametrize("level", [0.001, 0.025, 0.5, 0.975])
def test_matches_scipy(level):
    rng = np.random.default_rng(0)
    mean, psi = 10 ** rng.uniform(-3, 6, 2000), 10 ** rng.uniform(-4, 1.5, 2000)
    expected = stats.nbinom.ppf(level, 1 / psi, 1 / (1 + psi * mean))
    np.testing.assert_array_equal(count_quantile(level, mean, mean + psi * mean**2), expected)


def test_degenerate_laws():
    found = count_quantile(0.9, np.array([0, 7, np.nan]), np.array([0, 3, 1]))
    np.testing.assert_array_equal(found, [0, stats.poisson.ppf(0.9, 7), np.nan])
