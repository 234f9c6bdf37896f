import json

import chex
import jax
import jax.numpy as jnp
import mpmath
import numpy as np
import pytest
from scipy import stats

from jaxur.endemic import log_likelihood

pytestmark = pytest.mark.usefixtures("x64")

KERNEL = jax.jit(log_likelihood, static_argnames="steps_per_report")
PARAMS = {"nu": 15.0, "phi": 0.4, "kappa": 0.3, "psi": 0.1, "reporting": 0.25, "lambda1": 50.0}
COUNTS = np.random.default_rng(0).poisson(12, 24).astype(float)


def by_conditioning(y, nu, phi, kappa, psi, reporting, lambda1, steps=1):
    """Match moments the long way, in 200 digits: the whole covariance matrix of the reports, and its regressions."""
    with mpmath.workdps(200):
        n = len(y) * steps
        nu, phi, kappa, psi, pi = (
            [mpmath.mpf(x) for x in np.broadcast_to(a, n)] for a in (nu, phi, kappa, psi, reporting)
        )
        mu, var, cov, mean = mpmath.mpf(lambda1), 0, mpmath.zeros(n), []
        links = []
        for t in range(n):
            if t:
                xi, e = phi[t] + kappa[t], mu + psi[t - 1] * (mu**2 + var)
                links = [xi * link for link in links] + [phi[t] * e + xi * var]
                mu, var = nu[t] + xi * mu, phi[t] ** 2 * e + xi**2 * var
            mean.append(pi[t] * mu)
            cov[t, t] = pi[t] ** 2 * (psi[t] * (mu**2 + var) + var) + pi[t] * mu
            for s, link in enumerate(links):
                cov[s, t] = cov[t, s] = pi[s] * pi[t] * link
        seen = np.flatnonzero(~np.isnan(y))
        sums = mpmath.matrix(np.repeat(np.eye(len(y)), steps, axis=1)[seen].tolist())
        mean, cov = sums * mpmath.matrix(mean), sums * cov * sums.T
        factor, shocks, total = mpmath.cholesky(cov), [], 0.0
        for t, count in enumerate(y[seen]):
            predicted = mean[t] + mpmath.fsum(factor[t, s] * shock for s, shock in enumerate(shocks))
            shocks.append((count - predicted) / factor[t, t])
            size = (mean[t] ** 2 + cov[t, t] - factor[t, t] ** 2) / (factor[t, t] ** 2 - mean[t])
            total += stats.nbinom.logpmf(count, float(size), float(size / (size + predicted)))
        return total


def test_matches_the_authors_package(shared):
    for case in json.loads((shared / "reference" / "endemic_likelihood.json").read_text()):
        expected, steps = case.pop("log_likelihood"), case.pop("steps_per_report")
        ours = KERNEL(**{name: np.array(value, float) for name, value in case.items()}, steps_per_report=steps)
        assert ours == pytest.approx(expected, abs=1e-8, rel=0)


@pytest.mark.parametrize("steps", [1, 3])
@pytest.mark.parametrize("seed", range(3))
def test_varying_parameters_and_missing_counts_match_direct_conditioning(seed, steps):
    rng = np.random.default_rng(seed)
    y = np.where(rng.random(12) < 0.25, np.nan, rng.poisson(9, 12))
    ranges = {"nu": (1, 20), "phi": (0.05, 1), "kappa": (0, 0.5), "psi": (0.01, 0.5), "reporting": (0.05, 1)}
    params = {name: rng.uniform(*limits, 12 * steps) for name, limits in ranges.items()} | {"lambda1": 20.0}
    assert KERNEL(y, **params, steps_per_report=steps) == pytest.approx(
        by_conditioning(y, **params, steps=steps), abs=1e-9
    )


def test_full_reporting_is_the_plain_model():
    means = [50.0]
    for count in COUNTS[:-1]:
        means.append(15 + 0.4 * count + 0.3 * means[-1])
    expected = stats.nbinom.logpmf(COUNTS, 10, 10 / (10 + np.array(means))).sum()
    assert KERNEL(COUNTS, **PARAMS | {"reporting": 1.0}) == pytest.approx(expected, abs=1e-9)


def test_an_explosive_process_stays_accurate_where_its_moments_overflow():
    params = PARAMS | {"phi": 8.0, "psi": 5.0}
    expected = by_conditioning(COUNTS, **params)
    assert KERNEL(COUNTS, **params) == pytest.approx(expected, abs=1e-8)
    single = KERNEL(COUNTS.astype(np.float32), **params)
    assert single.dtype == jnp.float32
    assert single == pytest.approx(expected, rel=1e-4)
    assert np.isfinite(KERNEL(np.tile(COUNTS, 40), **params))


def test_derivatives_match_differences_with_missing_counts_and_under_vmap():
    y = np.where(np.arange(24) % 5 == 2, np.nan, COUNTS)

    def function(x):
        return log_likelihood(y, **dict(zip(PARAMS, x, strict=True)))

    x = np.array(list(PARAMS.values()))
    steps = np.diag(1e-5 * x)
    values, gradients = jax.jit(jax.vmap(jax.value_and_grad(function)))(np.vstack([x + steps, x - steps, x]))
    np.testing.assert_allclose(gradients[-1], (values[:6] - values[6:12]) / (2e-5 * x), rtol=1e-6)
    hessian = jax.jit(jax.hessian(function))(x)
    np.testing.assert_allclose(hessian, (gradients[:6] - gradients[6:12]) / (2e-5 * x[:, None]), rtol=1e-5, atol=1e-8)


def test_is_continuous_and_differentiable_on_every_bound():
    y = np.concatenate([[0], COUNTS])
    edge = PARAMS | {"kappa": 0.0, "psi": 0.0, "lambda1": 0.0}
    function = jax.jit(jax.value_and_grad(lambda params: log_likelihood(y, **params)))
    (value, gradient), (near, near_gradient) = function(edge), function({name: x + 1e-9 for name, x in edge.items()})
    assert value == pytest.approx(float(near), abs=1e-5)
    chex.assert_trees_all_close(gradient, near_gradient, rtol=1e-3)


def test_a_path_of_the_wrong_length_is_named():
    with pytest.raises(ValueError, match=r"reporting has shape \(5,\).*24"):
        log_likelihood(COUNTS, **PARAMS | {"reporting": np.full(5, 0.2)})
