import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpyro import handlers, sample
from numpyro.infer.util import log_density

import jaxur

log_likelihood = pytest.importorskip("jaxur.endemic").log_likelihood

pytestmark = pytest.mark.usefixtures("x64")
TRUTH = {"nu": 8.0, "phi": 0.5, "kappa": 0.2, "psi": 0.1, "lambda1": 25.0}
FIXED = {name: TRUTH[name] for name in ("kappa", "psi", "lambda1")}
MODEL = jaxur.EndemicEpidemic(0.4)


@pytest.fixture(scope="module")
def counts():
    return jaxur.simulate(MODEL, TRUTH, length=32, replicates=2).reported


def test_the_distribution_drops_into_a_numpyro_model(counts):
    nu, phi = np.array([5.0, 9.0]), np.linspace(0.2, 0.6, 32)

    def model(y=None):
        return sample("y", jaxur.distribution(MODEL, FIXED | {"nu": nu}, paths={"phi": phi}, length=32), obs=y)

    y = np.where(np.arange(32) == 4, np.nan, counts)
    kernel = jax.jit(jax.vmap(lambda y, nu: log_likelihood(y, nu=nu, phi=phi, reporting=0.4, **FIXED)))
    assert jax.jit(lambda y: log_density(model, (y,), {}, {})[0])(y) == pytest.approx(float(kernel(y, nu).sum()))
    drawn = jax.jit(jax.vmap(lambda key: handlers.seed(model, key)()))(jax.random.split(jax.random.key(0), 4000))
    np.testing.assert_allclose(drawn[:, :, 1].mean(axis=0), 0.4 * (nu + (phi[1] + 0.2) * 25), rtol=0.04)


def test_a_series_starts_at_its_first_report_as_in_a_fit(counts):
    model = jaxur.EndemicEpidemic(np.linspace(0.2, 0.6, 32), endemic="~ t")
    params = FIXED | {"phi": 0.5, "endemic.intercept": 1.5, "endemic.t": 0.03}
    late = np.where(np.arange(32) < np.array([[9], [0]]), np.nan, counts)
    law, t = jaxur.distribution(model, params, like=late), np.arange(9, 32)
    found = jax.jit(law.log_prob)(late)
    np.testing.assert_allclose(found, jaxur.fit(model, late, fixed=params).log_likelihood, rtol=1e-10)
    rest = {"nu": np.exp(1.5 + 0.03 * t), "phi": 0.5, "reporting": np.linspace(0.2, 0.6, 32)[t]}
    assert found[0] == pytest.approx(float(jax.jit(log_likelihood)(late[0, t], **FIXED, **rest)), rel=1e-10)

    drawn = np.asarray(jax.jit(law.sample, static_argnums=1)(jax.random.key(0), (2000,)))
    assert (np.isnan(drawn) == np.isnan(late)).all()
    assert drawn[:, 0, 9].mean() == pytest.approx(25 * rest["reporting"][0], rel=0.04)


@pytest.mark.parametrize("wrong", [{"phi": -0.1}, {"reporting": 1.5}, {"reporting": 0.0}, {"nu": [1.0, np.nan]}])
def test_validation_refuses_an_impossible_parameter(wrong):
    with pytest.raises(ValueError, match=f"invalid {next(iter(wrong))}"):
        jaxur.distribution(MODEL, TRUTH | wrong, length=32, validate_args=True)
    law = jaxur.distribution(MODEL, TRUTH | wrong, length=32, validate_args=False)
    assert not law.arg_constraints[next(iter(wrong))](np.array(*wrong.values())).all()


def test_what_is_impossible_scores_minus_infinity_and_spoils_nothing_else(counts):
    def scores(phi, reporting, values):
        return jaxur.distribution(MODEL, TRUTH | {"phi": phi, "reporting": reporting}, length=32).log_prob(values)

    values = np.tile(counts[0], (6, 1))
    values[3:, 5] = -1, 2.5, np.inf
    arguments = np.array([0.5, -0.1, 0.5, 0.5, 0.5, 0.5]), np.array([0.4, 0.4, 1.5, 0.4, 0.4, 0.4]), values
    found, slopes = jax.jit(lambda phi, *rest: jax.jvp(lambda x: scores(x, *rest), (phi,), (jnp.ones(6),)))(*arguments)
    assert found[0] == pytest.approx(float(jax.jit(log_likelihood)(counts[0], **TRUTH, reporting=0.4)))
    assert (found[1:] == -np.inf).all() and np.isfinite(slopes).all()


def test_the_support_holds_missing_counts():
    law = jaxur.distribution(MODEL, TRUTH, length=3, validate_args=True)
    values = np.array([[1, np.nan, 0], [1, -1, 0], [1, 0.5, 0]])
    assert law.support(values).tolist() == [True, False, False] and law.is_discrete
    with pytest.warns(UserWarning, match="Out-of-support"):
        assert np.isfinite(law.log_prob(values)).tolist() == [True, False, False]
    assert jax.tree.unflatten(*jax.tree.flatten(law)[::-1]).arg_constraints.keys() == TRUTH.keys()


def test_a_count_above_the_grid_is_impossible():
    law = jaxur.distribution(
        jaxur.ExactEndemicEpidemic(0.4), {"nu": 1, "phi": 0.3, "psi": 0.1, "lambda1": 2}, length=3, max_count=9
    )
    found = jax.jit(law.log_prob)(np.array([[1, 9, 0], [1, 10, 0]]))
    assert -100 < found[0] < 0 and found[1] == -np.inf


@pytest.mark.parametrize(
    "model", [jaxur.EndemicEpidemic(0.4, "~ t", feedback=False), jaxur.ExactEndemicEpidemic(0.4, "~ t")]
)
def test_products_keep_full_precision_on_a_gpu(model, counts, rounded_products):
    params = {"endemic.intercept": 2.0, "endemic.t": 0.0, "phi": 0.5, "psi": 0.1, "lambda1": 25.0}
    assert not rounded_products(
        lambda x: jaxur.distribution(model, x, length=32, max_count=99).log_prob(counts[0]), params
    )
