"""jaxur inside a program that has set JAX's strictest rules, and inside NumPyro's effect handlers."""

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import pytest
from numpyro.contrib.control_flow import scan
from numpyro.infer.util import log_density

import jaxur

ENDEMIC = {"phi": 0.5, "kappa": 0.1, "psi": 0.1, "lambda1": 25.0}
COUPLED = {"phi": 0.3, "eta": 0.1, "kappa": 0.1, "psi": 0.1}
ARMA = {"ar": [0.5], "variance": 1.0, "omega": 0.3, "q": 0.7}
KERNELS = {
    "endemic": lambda m, y, x: m.log_likelihood(y, nu=x, reporting=0.4, **ENDEMIC),
    "endemic conditional": lambda m, y, x: m.conditional_log_likelihood(y, nu=x, reporting=0.4, **ENDEMIC),
    "endemic exact": lambda m, y, x: m.exact_log_likelihood(
        y, nu=x, phi=0.5, psi=0.1, lambda1=20.0, reporting=0.4, max_count=100
    ),
    "coupled": lambda m, y, x: m.log_likelihood(
        y.reshape(2, -1), nu=x, weights=1 - np.eye(2), reporting=0.5, **COUPLED
    ),
    "inar": lambda m, y, x: m.log_likelihood(y, alpha=0.5, rate=x, omega=0.5, q=0.5, initial_mean=9, max_count=63),
    "arma": lambda m, y, x: m.log_likelihood(y, ma=[0.2], mean=x, memory=2, **ARMA),
    "delay": lambda m, y, x: m.log_likelihood(y.reshape(10, 3), mean=x, theta=20.0, nu=[0.5, 0.5], phi=20.0),
    "renewal": lambda m, y, x: m.log_likelihood(y.reshape(2, -1), r=x, initial=9, generation_time=[1], delay=[0, 1]),
    "bdi": lambda m, y, x: m.log_likelihood(y, transmission=0.5, removal=1.0, importation=x, reporting=0.5),
}
COUNTS = np.random.default_rng(0).poisson(20, (3, 30)).astype(float)


@pytest.fixture
def strict():
    with jax.numpy_rank_promotion("raise"), jax.numpy_dtype_promotion("strict"):
        yield


@pytest.mark.parametrize("name", KERNELS)
@pytest.mark.usefixtures("strict")
def test_a_kernel_is_traced_once_under_strict_rules(name):
    import chex

    family = pytest.importorskip(f"jaxur.{name.split()[0]}")
    chex.clear_trace_counter()
    kernel = jax.jit(chex.assert_max_traces(lambda x: KERNELS[name](family, jnp.asarray(COUNTS[0]), x), n=1))
    chex.assert_type(jax.eval_shape(kernel, jnp.ones(())), jnp.float32)
    chex.assert_shape(jax.eval_shape(jax.vmap(jax.grad(kernel)), jnp.ones(2)), (2,))


@pytest.mark.parametrize("name", KERNELS)
def test_a_kernel_names_the_argument_with_a_wrong_shape(name):
    family = pytest.importorskip(f"jaxur.{name.split()[0]}")
    with pytest.raises(ValueError, match=r"^(nu|rate|mean|r|importation) .*\(7,\)"):
        KERNELS[name](family, COUNTS[0], np.ones(7))
    if name not in ("coupled", "delay", "renewal"):
        with pytest.raises(ValueError, match=r"one series.*\(3, 30\).*vmap"):
            KERNELS[name](family, COUNTS, 1.0)


@pytest.mark.usefixtures("strict")
def test_a_fit_runs_under_strict_rules():
    model = pytest.importorskip("jaxur.endemic").EndemicEpidemic(0.4, family="poisson", feedback=False)
    fit = jaxur.fit(model, COUNTS)
    assert fit.succeeded.all() and np.isfinite(fit.forecast(1)["upper"]).all()


@pytest.mark.parametrize("family", ["endemic", "coupled"])
def test_the_distribution_works_inside_scan(family):
    pytest.importorskip(f"jaxur.{family}")
    nu = jnp.array([5.0, 9.0])

    def law(nu):
        if family == "endemic":
            return jaxur.distribution(jaxur.EndemicEpidemic(0.4), ENDEMIC | {"nu": nu}, length=30)
        model = jaxur.CoupledEpidemic(0.4, [(0, 1), (1, 2)], weights="neighbours", covariance=False)
        return jaxur.distribution(model, COUPLED | {"nu": nu}, length=30)

    def model():
        def step(_, nu):
            with numpyro.plate("series", 3) if family == "endemic" else numpyro.handlers.scale(scale=1.0):
                numpyro.sample("y", law(nu), obs=jnp.asarray(COUNTS))
            return None, None

        scan(step, None, nu)

    expected = jax.jit(jax.vmap(lambda x: law(x).log_prob(COUNTS)))(nu).sum()
    assert float(jax.jit(lambda: log_density(model, (), {}, {})[0])()) == pytest.approx(float(expected), rel=1e-5)
