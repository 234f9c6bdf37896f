import jax
import numpy as np

import jaxur
from jaxur.engine.search.derivatives import observed_quadratic
from jaxur.inference.problem import Problem


def test_derivatives_by_period_match_differences_of_the_likelihood(x64):
    """With two steps a report, a path of π, a formula and gaps, so that each rate must meet its own period."""
    rng = np.random.default_rng(0)
    counts = np.where(rng.random((2, 16)) < 0.2, np.nan, rng.poisson(9, (2, 16)))
    model = jaxur.EndemicEpidemic(np.linspace(0.3, 0.8, 16), epidemic="~ x", feedback=False, steps_per_report=2)
    problem = Problem.bind(model, counts, {"lambda1": 7}, {"x": rng.normal(size=16)})
    target, cases, at = problem.target(), problem.cases(np.arange(2)), np.array([3.0, -0.7, 0.2, 0.1])
    assert target.recursion(cases)
    found = jax.jit(observed_quadratic, static_argnums=0)(target, np.stack([at / 2, at]), cases)

    last, moves = jax.tree.map(lambda array: array[-1], cases), 2e-5 * np.eye(4)
    loss = jax.jit(lambda x: -target.log_likelihood(x, last))

    def slopes(x):
        return np.array([loss(x + move) - loss(x - move) for move in moves]) / 4e-5

    np.testing.assert_allclose(found.value[1], loss(at), rtol=1e-12)
    np.testing.assert_allclose(found.gradient[1], slopes(at), rtol=1e-5, atol=1e-6)
    bends = np.array([slopes(at + move) - slopes(at - move) for move in moves]) / 4e-5
    np.testing.assert_allclose(found.curvature[1], bends, rtol=1e-4, atol=1e-4)


def test_padding_and_longer_company_leave_the_derivatives_alone(x64):
    counts = np.random.default_rng(1).poisson(9, (2, 40)).astype(float)
    counts[0, 23:] = np.nan
    at, found = np.array([[8.0, 0.3, 0.2, 0.1, 12.0]]), []
    for given in counts, counts[:1], counts[:1, :23]:
        problem = Problem.bind(jaxur.EndemicEpidemic(0.5), given)
        cases = problem.cases(np.arange(len(given)))
        quadratic = jax.jit(observed_quadratic, static_argnums=0)(problem.target(), at.repeat(len(given), 0), cases)
        found.append(np.concatenate([part[0].ravel() for part in quadratic]))
    np.testing.assert_allclose(found[:2], [found[2]] * 2, rtol=1e-11)
