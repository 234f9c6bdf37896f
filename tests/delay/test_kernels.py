import jax
import numpy as np
import pytest
from scipy import special, stats

from jaxur import Triangle, delay
from jaxur.delay.fitting import sampling
from jaxur.delay.fitting.columns import Columns, column_starts
from jaxur.delay.fitting.design import Design
from jaxur.delay.fitting.regression import OpenRows
from jaxur.delay.fitting.strata import make_jobs
from jaxur.delay.kernels.gdm_rows import GDMRows
from jaxur.delay.kernels.glm_rows import GLMPlusRows, GLMRows

pytestmark = pytest.mark.usefixtures("x64")
ROWS, WIDTH = 48, 5


def summand(row, mean, theta, nu, phi):
    """The joint log-probability of a row and each possible total, straight from the definition."""
    seen = row[~np.isnan(row)]
    reach = 1 if len(seen) == len(row) else int((mean + 5 * seen.sum() + 5) * (4 + 25 / theta)) + 100
    totals = seen.sum() + np.arange(reach)
    terms, left = stats.nbinom.logpmf(totals, theta, theta / (theta + mean)), totals
    for z, share, precision in zip(seen, nu, phi, strict=False):
        terms = terms + stats.betabinom.logpmf(z, left, share * precision, (1 - share) * precision)
        left = left - z
    return totals, terms


@pytest.fixture(scope="module")
def case():
    """Rows of every age with means from 0.3 to 10,000, half of them drawn from a mean that is well off."""
    rng = np.random.default_rng(1)
    mean, theta = np.geomspace(0.3, 1e4, ROWS), np.exp(rng.uniform(-0.5, 6, ROWS))
    nu, phi = rng.uniform(0.02, 0.8, (ROWS, WIDTH - 1)), np.exp(rng.uniform(0, 8, (ROWS, WIDTH - 1)))
    left, parts = rng.poisson(mean * rng.choice([1, 1, 0.2, 3], ROWS)), []
    for share in rng.beta(nu * phi, (1 - nu) * phi).T:
        parts.append(rng.binomial(left, share))
        left = left - parts[-1]
    triangle = np.where(np.arange(WIDTH) <= np.arange(ROWS)[:, None] % WIDTH, np.column_stack([*parts, left]), np.nan)
    exact = np.array([special.logsumexp(summand(*row)[1]) for row in zip(triangle, mean, theta, nu, phi, strict=True)])
    return triangle, {"mean": mean, "theta": theta, "nu": nu, "phi": phi}, exact


def as_rows(triangle, mean, theta, nu, phi):
    cells = Columns(triangle, np.arange(WIDTH), np.zeros(triangle.shape, int)).cells(triangle, np.zeros(ROWS))
    spare = np.ones((ROWS, 1))
    return (
        cells,
        np.column_stack([np.log(mean), special.logit(nu), spare]),
        np.log(np.column_stack([theta, phi, spare])),
    )


def test_the_kernel_matches_a_brute_force_sum(case):
    triangle, parameters, exact = case
    np.testing.assert_allclose(delay.row_log_likelihoods(triangle, **parameters), exact, atol=1e-5, rtol=0)
    assert delay.log_likelihood(triangle, **parameters) == pytest.approx(exact.sum(), abs=1e-4)


def test_the_multinomial_limit_is_a_thinned_negative_binomial(case):
    triangle, parameters, _ = case
    first = np.where(np.arange(WIDTH) == 0, triangle, np.nan)
    first[0] = np.nan
    found = delay.row_log_likelihoods(first, **parameters | {"phi": np.full((ROWS, WIDTH - 1), np.inf)})
    theta, thinned = parameters["theta"], parameters["mean"] * parameters["nu"][:, 0]
    expected = np.nan_to_num(stats.nbinom.logpmf(first[:, 0], theta, theta / (theta + thinned)))
    np.testing.assert_allclose(found, expected, atol=1e-5, rtol=0)


def test_the_gradient_matches_finite_differences(case):
    triangle, parameters, _ = case
    gradient = jax.grad(lambda values: delay.log_likelihood(triangle, **values))(parameters)
    for name, value in parameters.items():
        up, down = (delay.log_likelihood(triangle, **parameters | {name: value * x}) for x in (1.0001, 0.9999))
        assert float((gradient[name] * value).sum()) == pytest.approx(float(up - down) / 2e-4, rel=1e-3, abs=1e-3)


def test_the_kernel_follows_its_dtype_and_batches():
    triangles = np.zeros((2, 6, 4), np.float32)
    shape = jax.eval_shape(
        jax.vmap(lambda x: delay.log_likelihood(x, mean=9.0, theta=5.0, nu=0.4, phi=20.0)), triangles
    )
    assert (shape.shape, shape.dtype) == ((2,), np.float32)


def test_simulated_rows_have_the_models_moments():
    nu = np.array([0.2, 0.5])
    rows = np.asarray(delay.simulate(jax.random.key(0), mean=np.full(40_000, 60.0), theta=4.0, nu=nu, phi=5.0))
    np.testing.assert_allclose(rows.mean(axis=0), [12, 24, 24], rtol=0.02)
    assert rows.sum(axis=1).var() == pytest.approx(60 + 60**2 / 4, rel=0.04)
    assert rows[:, 0].var() == pytest.approx(12 + 60**2 * 1.25 * (0.04 + 0.16 / 6) - 12**2, rel=0.06)


def test_the_fitted_likelihood_is_the_kernels_and_has_its_derivatives(case):
    triangle, parameters, exact = case
    rows, (cells, predictors, dispersions) = GDMRows(ROWS), as_rows(triangle, **parameters)
    expand = jax.jit(lambda x: rows.expand(cells, x, dispersions, rows.prepare(cells, x, dispersions)))
    at = expand(predictors)
    np.testing.assert_allclose(at.value, exact, atol=1e-4, rtol=0)
    for step in 1e-4 * np.eye(WIDTH + 1)[:2]:
        up, down = expand(predictors + step), expand(predictors - step)
        np.testing.assert_allclose(at.gradient @ step, (up.value - down.value) / 2, rtol=1e-3, atol=1e-6)
        concave = np.diagonal(at.curvature, axis1=1, axis2=2) @ step > 0
        change = (down.gradient - up.gradient) / 2
        np.testing.assert_allclose((at.curvature @ step)[concave], change[concave], rtol=1e-2, atol=1e-6)


def test_remainders_are_drawn_from_their_exact_conditional_law(case):
    triangle, parameters, _ = case
    cells, predictors, dispersions = as_rows(triangle, **parameters)
    stratum = OpenRows(np.random.default_rng(0), cells, predictors[None], dispersions[None])
    draws = GDMRows(ROWS).outstanding([stratum], 20_000)[0][0]
    for row, drawn in enumerate(draws.T):
        totals, terms = summand(triangle[row], *(values[row] for values in parameters.values()))
        empirical = np.searchsorted(np.sort(drawn), totals - totals[0], side="right") / len(drawn)
        assert np.abs(empirical - np.cumsum(special.softmax(terms))).max() < 0.025


def test_glm_rows_match_scipy_and_glm_plus_matches_quadrature():
    counts = np.array([[30.0, 55.0], [12.0, np.nan]])
    cells = Columns(counts, np.arange(2), np.zeros((2, 2), int)).cells(counts, np.zeros(2))
    predictors, theta, factor = (
        np.tile(np.log([80, 0.3, 0.7]), (2, 1)),
        np.array([20.0, 9.0]),
        np.array([[3, 0], [-2, 2.5]]),
    )

    def log_probability(errors):
        return np.nansum(
            stats.nbinom.logpmf(counts, theta, theta / (theta + np.exp(errors) * np.array([24, 56]))), axis=-1
        )

    found = jax.jit(GLMRows().expand)(cells, predictors, np.tile(np.log(theta), (2, 1)), None)
    np.testing.assert_allclose(found.value, log_probability(0.0), atol=1e-8)
    nodes, weights = np.polynomial.hermite_e.hermegauss(60)
    errors = np.stack(np.meshgrid(nodes, nodes), axis=-1).reshape(-1, 1, 2) @ np.linalg.inv(factor)
    exact = np.log(np.outer(weights, weights).ravel() @ np.exp(log_probability(errors)) / (2 * np.pi))
    rows, dispersions = GLMPlusRows(), np.tile([*np.log([*theta, 3, 2.5]), -2], (2, 1))
    expand = jax.jit(lambda x: rows.expand(cells, x, dispersions, rows.prepare(cells, x, dispersions)))
    np.testing.assert_allclose(expand(predictors).value, exact, atol=5e-3)
    step = np.array([1e-4, 0, -2e-4])
    change = (expand(predictors + step).value - expand(predictors - step).value) / 2
    np.testing.assert_allclose(expand(predictors).gradient @ step, change, rtol=1e-3)


def test_every_delay_falls_in_one_of_at_most_twelve_columns():
    for max_delay in [*range(60), 365, 5000]:
        starts = column_starts(max_delay, None)
        assert starts[0] == 0 and (np.diff(starts) > 0).all() and starts[-1] <= max_delay and len(starts) <= 12


def test_the_samplers_own_derivative_of_its_coordinates_is_the_automatic_one():
    rng = np.random.default_rng(0)
    root, pull, x, weights = rng.normal(size=(5, 5)), *rng.normal(size=(3, 5))

    def through(change):
        def scalar(precision, x):
            coefficients, stretch = change(root @ root.T, pull, precision, x)
            return weights @ coefficients + 0.7 * stretch

        return jax.jit(jax.grad(scalar, (0, 1)))(np.arange(1.0, 6), x)

    with jax.enable_x64(True):
        np.testing.assert_allclose(through(sampling._coupled), through(lambda *x: sampling._coupled_forward(*x)[0]))


def test_a_fitted_gdm_has_the_likelihood_that_is_exported():
    """From the model's own layout, padded as it is fitted, at coefficients and scales drawn at random."""
    rng = np.random.default_rng(2)
    triangle = Triangle(rng.poisson([40, 25, 10, 5, 3], (20, WIDTH)), "2024-01-01", "week").as_of(20)
    layout = make_jobs(delay.GDM(), triangle, 0, None, None, 0)[0].lay_out()
    shape, design = layout.room(), Design.of(layout, 0)
    fitted, rows = layout.padded(shape), layout.rows(shape)
    coefficients = rng.normal(0, 0.1, (1, fitted.own.shape[1]))
    scales = fitted.prior.centre + rng.normal(0, 0.3, len(fitted.prior.centre))
    arguments = jax.tree.map(
        lambda x: x[0], (fitted.cells, fitted.predictors(coefficients), fitted.dispersions(scales))
    )
    found = jax.jit(lambda *x: rows.expand(*x, rows.prepare(*x)).value.sum())(*arguments)

    predictors = design.predictors(coefficients[:, layout.active(shape)])[0]
    sizes = np.exp(design.dispersions(scales[None])[0])
    mean, nu = np.exp(predictors[:, 0]), special.expit(predictors[:, 1:-1])
    # Rows that are not in add nothing, and give the shape for which the kernel is already compiled.
    known = np.pad(triangle.counts[0], ((0, ROWS - 20), (0, 0)), constant_values=np.nan)
    parameters = {"mean": mean, "theta": sizes[:, 0], "nu": nu, "phi": sizes[:, 1:-1]}
    parameters = {name: x.take(np.arange(ROWS), axis=0, mode="clip") for name, x in parameters.items()}
    assert found == pytest.approx(float(delay.log_likelihood(known, **parameters)), abs=1e-4)
