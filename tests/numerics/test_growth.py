import jax
import numpy as np
import pytest
from scipy.optimize import brentq

from jaxur.numerics.growth import growth_rate


@pytest.mark.parametrize("weights", [[1.0], [0.2, 0.5, 0.3], [0.0, 0.0, 1.0], np.r_[0.97, np.full(30, 0.001)]])
def test_the_rate_solves_the_renewal_equation_in_numpy_and_jax(weights):
    weights, r = np.array(weights), np.array([1e-4, 0.3, 1.0, 1.7, 40.0])
    lags = np.arange(1, len(weights) + 1)
    exact = [brentq(lambda g, x=x: x * weights @ np.exp(-g * lags) - 1, -10, 10, xtol=1e-14) for x in r]
    np.testing.assert_allclose(growth_rate(np.log(r), weights), exact, atol=1e-9)
    with jax.enable_x64(True):
        np.testing.assert_allclose(jax.jit(growth_rate)(np.log(r), weights), exact, atol=1e-9)
