import jax
import numpy as np
from scipy import special, stats

from jaxur.numerics.beta_binomial import beta_binomial_log_density, sample_beta_binomial
from jaxur.numerics.log_gamma import log_gamma


def test_log_gamma_and_three_derivatives_match_scipy(x64):
    x = np.geomspace(1e-9, 1e8, 200)
    function = log_gamma
    np.testing.assert_allclose(function(x), special.gammaln(x), rtol=1e-13, atol=1e-9)
    for order in range(3):
        function = jax.grad(function)
        np.testing.assert_allclose(
            jax.vmap(function)(x), special.polygamma(order, x), rtol=1e-7, atol=1e-9 * (order == 0)
        )


def test_beta_binomial_matches_scipy_and_its_binomial_limit(x64):
    z, density = np.arange(41), jax.jit(beta_binomial_log_density)
    for nu, phi in ((0.3, 0.05), (0.01, 7.0), (0.9, 3000.0)):
        np.testing.assert_allclose(
            density(z, 40, nu, phi), stats.betabinom.logpmf(z, 40, nu * phi, (1 - nu) * phi), atol=1e-8
        )
    np.testing.assert_allclose(density(z, 40, 0.3, np.inf), stats.binom.logpmf(z, 40, 0.3), atol=1e-10)
    np.testing.assert_allclose(np.exp(density(z, 40, 0.0, 5.0)), z == 0, atol=1e-10)


def test_beta_binomial_draws_have_the_right_moments(x64):
    phi = np.array([1e-6, 4.0, np.inf])
    draws = jax.jit(sample_beta_binomial)(jax.random.key(0), np.full((20_000, 1), 50.0), 0.3, phi)
    np.testing.assert_allclose(draws.mean(axis=0), 15, rtol=0.04)
    np.testing.assert_allclose(draws.var(axis=0), 10.5 * (1 + 49 / (1 + phi)), rtol=0.05)
