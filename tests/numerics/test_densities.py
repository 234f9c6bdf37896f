import itertools

import jax
import jax.numpy as jnp
import mpmath
import numpy as np
import pytest
from numpyro import distributions
from scipy import stats

from jaxur.numerics import binomial_log_density, negbin_log_density, poisson_log_density
from jaxur.numerics.priors import log_kernel

pytestmark = pytest.mark.usefixtures("x64")

COUNTS = [0, 1, 2, 7, 8, 150, 10**5, 10**9]
PSIS = [1e-12, 1e-8, 1e-4, 0.1, 0.13, 1.0, 30.0, 1e3]
RATIOS = [1e-3, 0.76, 1.00001, 1.3, 50.0]
CASES = np.array([(y, (y + 0.3) * ratio, psi) for y, ratio, psi in itertools.product(COUNTS, RATIOS, PSIS)])


def exact_negbin(y, m, psi):
    """The log-density and its derivatives by (m), (psi), (m, m), (m, psi), (psi, psi)."""
    with mpmath.workdps(90):
        y, m, psi = map(mpmath.mpf, (y, m, psi))
        r, lg = 1 / psi, mpmath.loggamma
        value = lg(y + r) - lg(r) - lg(y + 1) + r * mpmath.log(r / (r + m)) + y * mpmath.log(m / (r + m))
        by_r = mpmath.psi(0, y + r) - mpmath.psi(0, r) + mpmath.log(r / (r + m)) + (m - y) / (r + m)
        by_rr = mpmath.psi(1, y + r) - mpmath.psi(1, r) + 1 / r - 1 / (r + m) - (m - y) / (r + m) ** 2
        by_m, by_mm = y / m - (y + r) / (m + r), -y / m**2 + (y + r) / (m + r) ** 2
        by_m_psi = -(r**2) * (y - m) / (m + r) ** 2
        return [float(x) for x in (value, by_m, -(r**2) * by_r, by_mm, by_m_psi, r**4 * by_rr + 2 * r**3 * by_r)]


@pytest.fixture(scope="module")
def exact():
    return np.array([exact_negbin(*case) for case in CASES]).T


def test_negbin_and_its_derivatives_match_mpmath(exact):
    def everything(y, m, psi):
        second = jax.hessian(negbin_log_density, (1, 2))(y, m, psi)
        return negbin_log_density(y, m, psi), *jax.grad(negbin_log_density, (1, 2))(y, m, psi), *second[0], second[1][1]

    ours = np.array(jax.jit(jax.vmap(everything))(*CASES.T))
    np.testing.assert_allclose(ours[0], exact[0], rtol=1e-12, atol=1e-13)
    np.testing.assert_allclose(ours[1:3], exact[1:3], rtol=1e-9, atol=1e-12)
    np.testing.assert_allclose(ours[3:], exact[3:], rtol=1e-7, atol=1e-10)


def test_negbin_in_float32_keeps_its_type_and_most_of_its_digits():
    cases = CASES.astype(np.float32)
    ours = jax.jit(negbin_log_density)(*cases.T)
    assert ours.dtype == jnp.float32
    np.testing.assert_allclose(ours, [exact_negbin(*map(float, case))[0] for case in cases], rtol=2e-5, atol=1e-5)


def test_poisson_matches_mpmath_and_is_the_negbin_without_dispersion():
    y, m = CASES[:: len(PSIS), :2].T
    with mpmath.workdps(60):
        expected = [float(k * mpmath.log(mean) - mean - mpmath.loggamma(k + 1)) for k, mean in zip(y, m, strict=True)]
    np.testing.assert_allclose(jax.jit(poisson_log_density)(y, m), expected, rtol=1e-12)
    np.testing.assert_allclose(jax.jit(negbin_log_density)(y, m, 0.0), expected, rtol=1e-12)
    np.testing.assert_allclose(jax.jit(jax.vmap(jax.grad(poisson_log_density, 1)))(y, m), (y - m) / m, rtol=1e-12)
    by_psi = jax.jit(jax.vmap(jax.grad(negbin_log_density, 2)))(y, m, 0 * m)
    np.testing.assert_allclose(by_psi, ((y - m) ** 2 - y) / 2, rtol=1e-10)


def test_binomial_matches_scipy_at_the_edges_too():
    y, n, p = np.array(list(itertools.product([-1, 0, 1, 5, 40], [0, 5, 40, 1000], [0, 0.01, 0.5, 1]))).T
    np.testing.assert_allclose(jax.jit(binomial_log_density)(y, n, p), stats.binom.logpmf(y, n, p), atol=1e-11)


def test_a_mean_of_zero_allows_only_a_count_of_zero():
    assert negbin_log_density(0, 0.0, 0.5) == pytest.approx(0, abs=1e-30)
    assert negbin_log_density(1, 0.0, 0.5) == -np.inf
    assert jax.grad(negbin_log_density, 1)(0, 0.0, 0.5) == pytest.approx(-1)


@pytest.mark.parametrize(
    ("prior", "law"),
    [
        (distributions.Beta(1.0, 2.5), stats.beta(1, 2.5)),
        (distributions.Gamma(3.0, 2.0), stats.gamma(3, scale=0.5)),
        (distributions.Normal(1.0, 2.0), stats.norm(1, 2)),
    ],
)
def test_the_kernel_of_a_prior_differs_from_its_density_by_a_constant(prior, law):
    at = np.array([0.01, 0.2, 0.9])
    assert np.ptp(log_kernel(prior, at) - law.logpdf(at)) < 1e-6
