import warnings

import jax
import numpy as np
import numpyro.distributions as dist
import pytest
from numpyro import handlers, sample
from numpyro.infer.util import log_density
from scipy import stats

import jaxur
from jaxur.endemic import log_likelihood

TRUTH = {"nu": 8.0, "phi": 0.5, "kappa": 0.2, "psi": 0.1, "lambda1": 25.0}
FIXED = {name: TRUTH[name] for name in ("kappa", "psi", "lambda1")}
PRIORS = {"nu": dist.Gamma(4.0, 0.5), "reporting": dist.Uniform(0.2, 0.6)}
MODEL = jaxur.EndemicEpidemic(0.4)


@pytest.fixture(scope="module")
def counts():
    return jaxur.simulate(MODEL, TRUTH, length=32, replicates=2).reported


@pytest.fixture(scope="module")
def grid(counts):
    """The posterior by quadrature, with axes nu, phi and reporting. The default prior of phi is half-normal."""
    axes = np.meshgrid(np.linspace(0.1, 30, 60), np.linspace(0.01, 1.3, 50), np.linspace(0.21, 0.59, 20), indexing="ij")
    with jax.enable_x64(True):
        kernel = jax.jit(jax.vmap(lambda nu, phi, pi: log_likelihood(counts[0], nu=nu, phi=phi, reporting=pi, **FIXED)))
        likelihood = np.exp(np.asarray(kernel(*(axis.ravel() for axis in axes)))).reshape(axes[0].shape)
    return dict(zip(("nu", "phi", "reporting"), axes, strict=True)), likelihood * stats.gamma.pdf(
        axes[0], 4, scale=2
    ) * stats.norm.pdf(axes[1])


def assert_moments(posterior, axes, weights):
    for name, axis in axes.items():
        mean = np.average(axis, weights=weights)
        sd = np.sqrt(np.average((axis - mean) ** 2, weights=weights))
        assert posterior.draws[name][0].mean() == pytest.approx(mean, abs=0.12 * sd)
        assert posterior.draws[name][0].std() == pytest.approx(sd, rel=0.1)


def test_the_posterior_matches_quadrature_and_a_bad_series_is_set_aside(counts, grid):
    with pytest.warns(jaxur.JaxurWarning, match="Every observed value is 0"):
        posterior = jaxur.sample(jaxur.EndemicEpidemic(), [counts[0], 0 * counts[0]], priors=PRIORS, fixed=FIXED)
    assert_moments(posterior, *grid)
    assert posterior.status[1] == "all_zero"
    assert (posterior.r_hat.iloc[0] < 1.01).all()
    r_eff = posterior[0].reproduction_number()["r_eff"]
    np.testing.assert_allclose(r_eff, np.median(posterior.draws["phi"][0]) / 0.8, rtol=0.02)
    assert posterior.plot().axes
    with warnings.catch_warnings(action="ignore", category=FutureWarning):
        assert posterior.to_arviz().posterior["phi"].shape == (4, 1000, 2)

    with pytest.warns(jaxur.JaxurWarning, match="draws"):
        assert jaxur.sample(MODEL, counts[0], priors=PRIORS, fixed=FIXED, draws=20).status[0] != "converged"


@pytest.mark.filterwarnings("ignore::jaxur.JaxurWarning")
def test_the_cut_keeps_the_prior_of_the_reporting_probability(counts, grid):
    posterior = jaxur.sample(MODEL, counts[0], priors=PRIORS, cut="reporting", fixed=FIXED)
    assert_moments(posterior, grid[0], grid[1] / grid[1].sum(axis=(0, 1)))


def test_bad_priors_are_named(counts):
    with pytest.raises(jaxur.InputError, match="use fixed="):
        jaxur.sample(MODEL, counts, priors={"phi": 0.3})
    with pytest.raises(jaxur.InputError, match="no mass between 0 and 1"):
        jaxur.sample(MODEL, counts, priors={"reporting": dist.Uniform(3, 5)})


def test_the_distribution_drops_into_a_numpyro_model(counts, x64):
    nu, phi = np.array([5.0, 9.0]), np.linspace(0.2, 0.6, 32)

    def model(y=None):
        return sample("y", jaxur.distribution(MODEL, FIXED | {"nu": nu}, paths={"phi": phi}, length=32), obs=y)

    y = np.where(np.arange(32) == 4, np.nan, counts)
    kernel = jax.jit(jax.vmap(lambda y, nu: log_likelihood(y, nu=nu, phi=phi, reporting=0.4, **FIXED)))
    assert jax.jit(lambda y: log_density(model, (y,), {}, {})[0])(y) == pytest.approx(float(kernel(y, nu).sum()))
    drawn = jax.jit(jax.vmap(lambda key: handlers.seed(model, key)()))(jax.random.split(jax.random.key(0), 4000))
    np.testing.assert_allclose(drawn[:, :, 1].mean(axis=0), 0.4 * (nu + (phi[1] + 0.2) * 25), rtol=0.04)
