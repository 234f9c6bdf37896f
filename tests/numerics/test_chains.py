import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxur.numerics import chains, sample_poisson, samplers

# ν, φ and κ: small counts, large ones, a long memory, an explosion, and a fault.
RATES = np.array([[1, 0.5, 0.1], [15, 0.4, 0.3], [3, 0.05, 0.94], [5, 1.2, 0], [np.nan, 0.5, 0]])


def chain(keys, rates):
    def after(mean, count, _):
        return rates[0] + rates[1] * count + rates[2] * mean

    return chains.poisson_chain(keys, lambda mean, _: mean, after, jnp.asarray(9.0, rates.dtype), None)


@pytest.mark.parametrize(("length", "attempts"), [(5, 16), (150, 16), (150, 2)])
def test_an_accelerator_draws_what_one_period_after_another_gives(monkeypatch, length, attempts):
    """With two attempts, many periods are refused at first."""
    monkeypatch.setattr(chains, "on_cpu", lambda: False)
    for module in chains, samplers:
        monkeypatch.setattr(module, "ATTEMPTS", attempts)
    with jax.enable_x64(True):
        keys = jax.random.split(jax.random.key(0), (len(RATES), length))
        found = jax.jit(lambda: jax.vmap(chain)(keys, RATES))()
        mean, expected, draw = np.full(len(RATES), 9.0), [], jax.jit(jax.vmap(sample_poisson))
        for period in range(length):
            expected.append(np.asarray(draw(keys[:, period], mean)))
            mean = RATES[:, 0] + RATES[:, 1] * expected[-1] + RATES[:, 2] * mean
    np.testing.assert_allclose(found, np.transpose(expected), rtol=1e-12)
