from functools import partial
from itertools import chain

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import special, stats

from jaxur import inar
from jaxur.errors import InputError
from jaxur.inar.kernels import blocks, filtering, hessian
from jaxur.inar.kernels.laws import Rates
from jaxur.inar.kernels.simulation import simulate
from jaxur.inar.kernels.sir import logistic_rate

pytestmark = pytest.mark.usefixtures("x64")
PLAIN = {"alpha": 0.5, "rate": 1.3, "omega": 0.7, "q": 0.4, "initial_mean": 2.5}
VARYING = {
    "rate": np.array([9, 0.4, 2.0, 1.1]),
    "omega": np.array([0.3, 0.9, 0.5, 0.6]),
    "q": np.array([0.2, 0.5, 0.7, 0.3]),
}
COUNTS = np.array([1, 4, np.nan, 2])


@pytest.mark.parametrize("changes", [{}, VARYING | {"psi": 0.6, "persistence": 0.5}], ids=["plain", "everything"])
def test_passes_match_enumeration(enumeration, changes):
    given = PLAIN | changes
    truth = enumeration(COUNTS, **given, max_count=6)

    @jax.jit
    def run(counts, given):
        rates = Rates(**given)
        quick = filtering.smooth(counts, rates, 7)
        public = [kernel(counts, **given, max_count=6) for kernel in (inar.log_likelihood, inar.smooth, inar.viterbi)]
        drawn = filtering.sample_paths(jax.random.key(0), counts, rates, 7, 20_000)
        return *public, quick.smoothed, filtering.report_probabilities(quick.left_out, counts, rates), drawn

    value, smoothed, path, quick, probabilities, drawn = jax.tree.map(np.asarray, run(COUNTS, given))
    assert value == pytest.approx(np.log(truth.weights().sum()), abs=1e-12)
    for found in smoothed.counts, quick.sum(axis=1):
        np.testing.assert_allclose(found, truth.smoothed(), atol=1e-12)
    for found in smoothed.under_reported, quick[:, 1].sum(axis=1):
        np.testing.assert_allclose(found, truth.posterior @ truth.under, atol=1e-12)
    np.testing.assert_array_equal(path, truth.viterbi("persistence" in given))
    for t in 0, 1, 3:
        np.testing.assert_allclose(np.array(probabilities)[:, t], truth.left_out(t), atol=1e-12)
    expected = 20_000 * np.bincount(truth.x @ 7 ** np.arange(4), truth.posterior)
    found = np.bincount(7 ** np.arange(4) @ drawn.astype(int), minlength=len(expected))
    assert (np.abs(found - expected) <= 5 * np.sqrt(expected) + 3 * (expected > 0)).all()


def log_space_reference(counts, alpha, rate, omega, q, initial_mean, size):
    x = np.arange(size)
    thinning, arrivals = stats.binom.logpmf(x, x[:, None], alpha), stats.poisson.logpmf(x - x[:, None], rate)
    law = stats.poisson.logpmf(x, initial_mean)
    for t, y in enumerate(counts):
        for move in (thinning, arrivals) if t else ():
            law = special.logsumexp(law[:, None] + move, axis=0)
        law = law + np.logaddexp(
            np.where(x == y, np.log(1 - omega), -np.inf), np.log(omega) + stats.binom.logpmf(y, x, q)
        )
    return special.logsumexp(law)


@pytest.mark.parametrize(("dtype", "tolerance"), [(np.float64, 1e-6), (np.float32, 2e-3)])
def test_outliers_keep_their_likelihood_and_gradient(dtype, tolerance):
    def kernel(values, counts):
        return inar.log_likelihood(counts, **dict(zip(PLAIN, values, strict=True)), max_count=319)

    compiled, values = jax.jit(jax.value_and_grad(kernel)), np.array(list(PLAIN.values()))
    for counts in np.array([1, 2, 300, 0, 1]), np.array([1, 2, 3, 0, 1]):
        value, gradient = compiled(values.astype(dtype), counts.astype(dtype))
        reference = partial(log_space_reference, counts, size=320)
        slopes = [(reference(*values + step) - reference(*values - step)) / 2e-6 for step in 1e-6 * np.eye(5)]
        assert value.dtype == dtype
        assert value == pytest.approx(reference(*values), rel=tolerance / 100)
        np.testing.assert_allclose(gradient, slopes, rtol=tolerance, atol=tolerance)
    assert compiled(values.astype(dtype), np.array([1, 2, 320, 0, 1], dtype))[0] == -np.inf


def test_full_reporting_without_survivors_is_poisson():
    def kernel(edge):
        return inar.log_likelihood(
            COUNTS, alpha=edge[0], rate=1.3, omega=edge[1], q=edge[2], initial_mean=1.3, max_count=30
        )

    edges = jnp.array([[0, 0, 0.5], [0, 0.5, 1], [0, 0, 0], [0, 1, 1]])
    values, gradients = jax.jit(jax.vmap(jax.value_and_grad(kernel)))(edges)
    np.testing.assert_allclose(values, np.nansum(stats.poisson.logpmf(COUNTS, 1.3)), rtol=1e-12)
    assert np.isfinite(gradients).all()


def test_the_derived_hessian_is_that_of_the_likelihood():
    counts, t = np.array([40, 70, np.nan, 65, 30, 90, 55, np.nan]), np.arange(8) / 8

    def rates(x):
        return Rates(x[0], 30 * x[1] * jnp.exp(-x[2] * t), x[3] + 0.1 * x[2] * t, jax.nn.sigmoid(x[4] * t), 80 * x[1])

    compiled = jax.jit(lambda x: hessian.quadratic(counts, rates, x, 256))
    likelihood = jax.jit(lambda x: filtering.forward(counts, rates(x), 256).log_densities.sum())
    x, steps = np.array([0.8, 1.1, 1.5, 0.6, 0.4]), 1e-5 * np.eye(5)
    value, gradient, curvature = compiled(x)
    assert value == pytest.approx(float(likelihood(x)), rel=1e-12)
    np.testing.assert_allclose(gradient, [(likelihood(x + h) - likelihood(x - h)) / 2e-5 for h in steps], rtol=1e-6)
    np.testing.assert_allclose(curvature, [(compiled(x + h)[1] - compiled(x - h)[1]) / 2e-5 for h in steps], rtol=1e-5)


def test_an_accelerators_blocks_of_periods_give_the_same_derivatives(monkeypatch):
    counts = np.random.default_rng(0).poisson(3, (3, 96)).astype(float)
    counts[1, 14:50] = counts[1, 70:] = np.nan
    counts[2, 31:33] = 22, 0
    x = np.array([[0.4, 2.0, 0.5, 0.6, 0.4], [0.9, 2.5, -0.5, 0.1, 0.2], [0.1, 1.0, 0.0, 0.5, 0.9]])

    def quadratic(counts, x):
        t = jnp.arange(96, dtype=x.dtype) / 96
        return hessian.quadratic(counts, lambda x: Rates(x[0], x[1] * jnp.exp(x[2] * t), x[3], x[4], 2 * x[1]), x, 24)

    in_turn, used = jax.jit(jax.vmap(quadratic))(counts, x), []
    monkeypatch.setattr(blocks, "on_cpu", lambda: used.append(True))
    for dtype, tolerance in (np.float64, 1e-10), (np.float32, 1e-3):
        in_blocks = jax.jit(jax.vmap(quadratic))(counts.astype(dtype), x.astype(dtype))
        assert used and in_blocks[2].dtype == dtype
        for found, expected in zip(chain(*in_blocks), chain(*in_turn), strict=True):
            np.testing.assert_allclose(found, expected, 0, tolerance * np.abs(expected).max(), equal_nan=False)


@pytest.mark.parametrize("size", [24, 128])
def test_an_accelerators_likelihood_has_the_same_derivatives(monkeypatch, size):
    counts = np.random.default_rng(0).poisson(3, 96).astype(float)
    counts[14:50] = counts[90:] = np.nan
    x, t = jnp.array([0.4, 2.0, 0.5, 0.6, 0.4]), np.arange(96) / 96

    def rates_at(x):
        return Rates(x[0], x[1] * jnp.exp(x[2] * t), x[3], x[4], 2 * x[1])

    def in_blocks(x):
        return hessian.log_likelihood_by_passes(counts, rates_at(x), size)

    expected = jax.jit(lambda x: hessian.quadratic(counts, rates_at, x, size))(x)
    monkeypatch.setattr(blocks, "on_cpu", lambda: False)
    if size <= 64:
        found = [jax.jit(function)(x) for function in (in_blocks, jax.grad(in_blocks), jax.hessian(in_blocks))]
    else:
        found = jax.jit(lambda x: hessian.quadratic(counts, rates_at, x, size))(x)
    for one, other in zip(found, expected, strict=True):
        np.testing.assert_allclose(one, other, 1e-8, equal_nan=False)


def test_automatic_second_derivatives_survive_the_custom_rule():
    x = jnp.array(list(PLAIN.values()))
    automatic = jax.jit(jax.hessian(lambda x: filtering.forward(COUNTS, Rates(*x), 12).log_densities.sum()))(x)
    derived = jax.jit(lambda x: hessian.quadratic(COUNTS, lambda x: Rates(*x), x, 12))(x)[2]
    np.testing.assert_allclose(automatic, derived, atol=1e-10)


def test_simulation_has_the_theoretical_moments():
    given = {"alpha": 0.6, "rate": 3.0, "omega": 0.6, "q": 0.3, "psi": 0.5, "persistence": 0.7}
    keys = jax.random.split(jax.random.key(0), 20_000)
    paths = jax.jit(jax.vmap(lambda key: simulate(key, Rates(**given, initial_mean=7.5), 20)))(keys)
    reports, theory = np.asarray(paths.reported)[:, -4:], inar.moments(**given)
    assert (paths.reported <= paths.true).all()
    for lag in range(4):
        products = (reports[:, 0] - theory.mean) * (reports[:, lag] - theory.mean)
        assert abs(products.mean() - theory.variance * theory.autocorrelation(lag)) < 4 * stats.sem(products)
    assert abs(reports[:, 0].mean() - theory.mean) < 4 * stats.sem(reports[:, 0])


def test_the_moment_estimator_is_consistent():
    rng, hidden = np.random.default_rng(0), [8]
    for arrivals in rng.poisson(4, 200_000):
        hidden.append(rng.binomial(hidden[-1], 0.5) + arrivals)
    reports = rng.binomial(hidden, np.where(rng.random(len(hidden)) < 0.6, 0.3, 1))
    estimates = inar.moment_estimates([reports, np.ones_like(reports)])
    np.testing.assert_allclose(estimates.iloc[0], [0.5, 4, 0.6, 0.3], rtol=0.06)
    assert estimates.iloc[1].isna().all()


def test_the_logistic_rate_does_not_cancel_in_the_tail():
    import mpmath

    with mpmath.workdps(80):
        curve = [
            238 * 2 * mpmath.exp(t / mpmath.mpf(2)) / (238 + 2 * mpmath.expm1(t / mpmath.mpf(2))) for t in range(201)
        ]
        expected = np.diff(curve).astype(float)
    np.testing.assert_allclose(logistic_rate(np.arange(1, 201), 238, 0.5, 2, np), expected, rtol=1e-12)


def test_sir_parameters_of_cantabria():
    """Fernández-Fontelo and others report N = 427,419, β = 85.90 and γ = 85.57."""
    found = inar.sir_parameters(alpha=0.9653, size=237.99, growth=0.3344, affected=1631.9)
    np.testing.assert_allclose(found, [85.90, 85.57, 427_419], rtol=1e-4)
    with pytest.raises(InputError, match="No SIR model"):
        inar.sir_parameters(alpha=0.9653, size=237.99, growth=0.3344, affected=6000)


def test_shapes_are_checked():
    with pytest.raises(InputError, match=r"q must be a scalar or have the shape \(4,\)"):
        inar.log_likelihood(COUNTS, **PLAIN | {"q": np.ones(3)}, max_count=9)


@pytest.mark.parametrize("changes", [{}, VARYING | {"psi": 0.6, "persistence": 0.5}], ids=["plain", "everything"])
def test_products_keep_full_precision_on_a_gpu(changes, rounded_products):
    assert not rounded_products(lambda given: inar.log_likelihood(COUNTS, **given, max_count=127), PLAIN | changes)
