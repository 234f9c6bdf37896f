import itertools

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxur.numerics import hmm

pytestmark = pytest.mark.usefixtures("x64")
STATES = 3


def matrix(inputs):
    return inputs


def advance(log_law, moves):
    return hmm.log_sum(log_law[:, None] + moves, axis=0)


def retreat(log_future, moves):
    return hmm.log_sum(moves + log_future, axis=1)


@pytest.fixture
def chain():
    """Transitions that vary and lose mass, an impossible move, a gap and padding."""
    rng = np.random.default_rng(0)
    moves = np.log(rng.dirichlet(np.ones(STATES + 1), (6, STATES))[..., :STATES])
    moves[:, 0, 2] = -np.inf
    observed = np.array([1, 1, 0, 1, 1, 0], bool)
    emissions = np.where(observed[:, None], rng.normal(size=(6, STATES)), np.nan)
    emissions[3, 1] = -np.inf
    return hmm.Chain(*map(jnp.asarray, (np.log([0.2, 0.5, 0.3]), emissions, observed, moves)))


def enumerate_paths(chain):
    initial, emissions, observed, moves = map(np.asarray, chain)
    paths = np.array(list(itertools.product(range(STATES), repeat=5)))
    weights = initial[paths[:, 0]] + sum(moves[t, paths[:, t - 1], paths[:, t]] for t in range(1, 5))
    return paths, np.exp(weights + sum(emissions[t, paths[:, t]] for t in range(5) if observed[t]))


def test_passes_match_enumeration(chain):
    paths, weights = enumerate_paths(chain)
    filtered = hmm.forward(chain, advance)
    smoothed = hmm.smooth(chain, filtered, retreat)
    assert filtered.log_densities.sum() == pytest.approx(np.log(weights.sum()), abs=1e-12)
    assert (filtered.log_densities[~chain.observed] == 0).all()
    for t in range(5):
        np.testing.assert_allclose(np.exp(smoothed[t]), np.bincount(paths[:, t], weights) / weights.sum(), atol=1e-12)
    np.testing.assert_array_equal(hmm.viterbi(chain, matrix)[:5], paths[weights.argmax()])


@pytest.mark.parametrize("dtype", [jnp.float32, jnp.float64])
def test_an_outlier_keeps_its_density_and_gradient(dtype):
    def log_likelihood(log_jump):
        moves = jnp.array([[0.0, log_jump], [-jnp.inf, 0.0]], dtype)
        emissions = jnp.array([[0.0, -jnp.inf], [-jnp.inf, -3.0]], dtype)
        chain = hmm.Chain(jnp.array([0.0, -jnp.inf], dtype), emissions, jnp.ones(2, bool))
        return hmm.forward(chain, lambda law, _: advance(law, moves)).log_densities.sum()

    value, slope = jax.value_and_grad(log_likelihood)(dtype(-5000))
    assert (value, slope, value.dtype) == (-5003, 1, dtype)
