import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
from scipy import optimize

from jaxur.engine import damped_newton

pytestmark = pytest.mark.usefixtures("x64")


def run(function, start, optimiser):
    def step(_, carry):
        x, state = carry
        move, state = optimiser.update(
            jax.grad(function)(x), state, x, value=function(x), curvature=jax.hessian(function)(x)
        )
        return optax.apply_updates(x, move), state

    return jax.lax.fori_loop(0, 80, step, (start, optimiser.init(start)))[1]


def test_follows_a_curved_valley_from_a_place_that_is_not_convex():
    state = run(lambda x: 100 * (x[1] - x[0] ** 2) ** 2 + (1 - x[0]) ** 2, jnp.array([-1.2, 3.0]), damped_newton())
    np.testing.assert_allclose(state.position, 1, atol=1e-8)
    assert state.gap < 1e-12


def test_solves_bounded_least_squares_as_scipy_does():
    rng = np.random.default_rng(0)
    matrices, targets = rng.normal(size=(40, 8, 5)) + 2 * rng.normal(size=(40, 8, 1)), 3 * rng.normal(size=(40, 8))
    ours = jax.vmap(lambda a, b: run(lambda x: ((a @ x - b) ** 2).sum(), jnp.full(5, 0.5), damped_newton(0.0, 1.0)))(
        matrices, targets
    )
    theirs = [optimize.lsq_linear(a, b, (0, 1), method="bvls").x for a, b in zip(matrices, targets, strict=True)]
    np.testing.assert_allclose(ours.position, theirs, atol=1e-6)


def test_refuses_steps_to_where_the_function_is_undefined():
    state = run(lambda x: (x - jnp.log(x)).sum(), jnp.array([30.0]), damped_newton())
    np.testing.assert_allclose(state.position, 1, atol=1e-7)
