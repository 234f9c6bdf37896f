import warnings
from types import SimpleNamespace

import jax
import numpy as np
import numpyro.distributions as dist
import pytest
from scipy import stats

import jaxur

log_likelihood = pytest.importorskip("jaxur.endemic").log_likelihood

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


@pytest.fixture(scope="module")
def posterior(counts):
    values = [counts[0], 0 * counts[0], np.where(np.isin(np.arange(32), [0, 1, 7]), np.nan, counts[1])]
    with pytest.warns(jaxur.JaxurWarning, match="Every observed value is 0"):
        return jaxur.sample(jaxur.EndemicEpidemic(), values, priors=PRIORS, fixed=FIXED)


def test_a_series_chains_follow_its_name(posterior):
    panel = posterior.panel[::-1]
    with pytest.warns(jaxur.JaxurWarning, match="Every observed value is 0"):
        turned = jaxur.sample(jaxur.EndemicEpidemic(), panel, priors=PRIORS, fixed=FIXED)
    np.testing.assert_allclose(turned.draws["nu"][::-1], posterior.draws["nu"], rtol=1e-6)


@pytest.fixture(scope="module")
def arviz():
    with warnings.catch_warnings(action="ignore", category=FutureWarning):
        return pytest.importorskip("arviz")


def test_the_posterior_matches_quadrature_and_a_bad_series_is_set_aside(posterior, counts, grid, shows):
    assert_moments(posterior, *grid)
    assert posterior.status[1] == "all_zero"
    assert (posterior.r_hat.iloc[0] < 1.01).all()
    r_eff = posterior[0].reproduction_number()["r_eff"]
    np.testing.assert_allclose(r_eff, np.median(posterior.draws["phi"][0]) / 0.8, rtol=0.02)
    assert shows(posterior.plot(), np.ravel(posterior.draws["phi"][0])[::100])

    with pytest.warns(jaxur.JaxurWarning, match="draws"):
        assert jaxur.sample(MODEL, counts[0], priors=PRIORS, fixed=FIXED, draws=20).status[0] != "converged"


def test_arviz_gets_each_report_s_likelihood(posterior, arviz, x64):
    data, late = posterior.to_arviz(), posterior.panel.values[2, 2:]
    assert data.posterior["phi"].shape == (4, 1000, 3)
    pointwise = data.log_likelihood["reported"]
    assert pointwise.shape == (4, 1000, 32 + 29) and 7 not in pointwise["time"][32:]
    np.testing.assert_array_equal(data.observed_data["reported"][32:], late[~np.isnan(late)])
    draw = {name: values[2, 3, 17] for name, values in posterior.draws.items()}
    own = pointwise[3, 17].where(pointwise["of_series"] == 2).sum()
    assert own == pytest.approx(float(jax.jit(log_likelihood)(late, **draw, **FIXED)))
    first = data.posterior_predictive["reported"][..., 32].mean()
    assert first == pytest.approx(25 * posterior.draws["reporting"][2].mean(), rel=0.03)
    assert "log_likelihood" not in posterior.to_arviz(pointwise=False)


def test_arviz_summarises_compares_and_plots(posterior, arviz):
    data = posterior.to_arviz()
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # the series that was not sampled
        summary = arviz.summary(data, var_names="phi", round_to="none")
    np.testing.assert_allclose(summary["r_hat"], posterior.r_hat["phi"], atol=1e-3)
    loo = arviz.loo(data)
    by_weighting = -np.log(np.exp(-data.log_likelihood["reported"]).mean(("chain", "draw"))).sum()
    assert loo.elpd == pytest.approx(float(by_weighting), abs=0.2)
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        for plot in arviz.plot_energy, arviz.plot_ppc_dist, arviz.plot_ppc_rootogram:
            assert any(ax.lines or ax.collections for ax in plot(data).viz["figure"].item().axes)


@pytest.mark.filterwarnings("ignore::jaxur.JaxurWarning")
def test_the_cut_keeps_the_prior_of_the_reporting_probability(counts, grid, arviz):
    posterior = jaxur.sample(MODEL, counts[0], priors=PRIORS, cut="reporting", fixed=FIXED)
    assert_moments(posterior, grid[0], grid[1] / grid[1].sum(axis=(0, 1)))
    data = posterior.to_arviz(pointwise=False)
    np.testing.assert_array_equal(np.sort(data.posterior["nu"], axis=None), np.sort(posterior.draws["nu"], axis=None))
    assert arviz.rhat(posterior.draws["reporting"][0] + 0.01 * posterior.draws["phi"][0]) > 2
    assert (arviz.summary(data, round_to="none")["r_hat"] < 1.01).all()


def test_bad_priors_are_named(counts):
    with pytest.raises(jaxur.InputError, match="use fixed="):
        jaxur.sample(MODEL, counts, priors={"phi": 0.3})
    with pytest.raises(jaxur.InputError, match="no mass between 0 and 1"):
        jaxur.sample(MODEL, counts, priors={"reporting": dist.Uniform(3, 5)})


def test_a_nowcast_is_sampled_and_varied_with_its_doubt(counts, tmp_path):
    doubt = np.exp(np.random.default_rng(0).normal(size=(200, 1, 1)) * (np.arange(32) == 31))
    triangle = SimpleNamespace(calendar=jaxur.Calendar.numbered(32), names=["a", "b"], source=None, codes=None)
    nowcast = SimpleNamespace(draws=(counts + 10) * doubt, triangle=triangle)
    with warnings.catch_warnings(action="ignore"):
        jaxur.sample(MODEL, nowcast, priors=PRIORS, cut="reporting", fixed=FIXED).save(tmp_path / "draws.jaxur")
    ahead = jaxur.load(tmp_path / "draws.jaxur")["b"].forecast_draws(1).reported[:, 0, 0]
    last = jaxur.load(tmp_path / "draws.jaxur")._completed[20:, -1]
    assert np.corrcoef(ahead.reshape(-1, 20).mean(axis=0), last)[0, 1] > 0.9
    varied = jaxur.sensitivity(MODEL, nowcast, reporting=[0.2, 0.4], fixed=FIXED).at(reporting=0.4)
    alone = jaxur.fit(MODEL, nowcast, fixed=FIXED).std_errors
    np.testing.assert_allclose(varied.std_errors[alone.columns], alone, rtol=1e-3)
