from itertools import pairwise
from types import SimpleNamespace

import jax
import numpy as np
import optax
import pandas as pd
import pytest
from numpyro.distributions import Uniform
from scipy.linalg import solve_discrete_lyapunov
from scipy.optimize import minimize
from scipy.stats import nbinom

import jaxur
from jaxur import CoupledEpidemic, InputError, JaxurWarning

# The manual's model, so that the two share their programs.
NAMES = ["Alder", "Birch", "Cedar", "Elm", "Hazel", "Oak"]
BORDERS = list(pairwise(NAMES))
TRUTH = {"nu": 10, "phi": 0.6, "decay": 2, "kappa": 0.2, "psi": 0.1}
MODEL = CoupledEpidemic(0.2, BORDERS)


@pytest.fixture(scope="module")
def simulation():
    return jaxur.simulate(MODEL, TRUTH, length=364)


@pytest.fixture(scope="module")
def fit(simulation):
    values = simulation.reported.copy()
    values[2, 100:110] = np.nan
    return jaxur.fit(MODEL, simulation.panel.with_values(values))


def transmission(estimates):
    closeness = (1.0 + np.abs(np.subtract.outer(range(6), range(6)))) ** -estimates["decay"].iloc[0]
    return (estimates["phi"] / (1 - estimates["kappa"])).to_numpy()[:, None] * closeness / closeness.sum(axis=0)


def test_the_truth_is_recovered(fit):
    table = fit.summary().query("parameter in ['phi', 'decay', 'kappa', 'psi']")
    assert (fit.status == "converged").all()
    assert (np.abs(table["estimate"] - table["parameter"].map(TRUTH)) < 3.5 * table["std_error"]).all()
    np.testing.assert_allclose(fit.sandwich_std_errors()["decay"], fit.std_errors["decay"], rtol=0.25)


def test_r_is_the_dominant_eigenvalue(fit):
    matrix, r_eff = transmission(fit.estimates), fit.reproduction_number()
    np.testing.assert_allclose(fit.transmission(), matrix, rtol=1e-8)
    np.testing.assert_allclose(r_eff["r_eff"], np.linalg.eigvals(matrix).real.max(), rtol=1e-7)
    assert (np.abs(r_eff["r_eff"] - 0.75) < r_eff["upper"] - r_eff["lower"]).all()
    assert (r_eff["upper"] - r_eff["lower"]).between(0.05, 0.25).all()


def test_the_sources_add_up_and_have_the_shares_of_the_stationary_process(fit):
    np.testing.assert_allclose(0.2 * fit.sources().iloc[:, 2:].sum(axis=1, min_count=3), fit.fitted()["fitted"])
    matrix, endemic = transmission(fit.estimates), fit.estimates["nu"] / (1 - fit.estimates["kappa"])
    means = np.linalg.solve(np.eye(6) - matrix, endemic)
    np.testing.assert_allclose(fit.source_shares()["endemic"], endemic / means, atol=0.02)
    np.testing.assert_allclose(fit.source_shares()["local"], np.diag(matrix), atol=0.01)


def test_the_reconstruction_covers_and_beats_scaling_up(fit, simulation):
    table, true = fit.reconstruct(), simulation.true.ravel()
    assert 0.93 < table["lower"].le(true).mul(table["upper"].ge(true)).mean() < 0.98
    assert np.mean((table["mean"] - true) ** 2) < 0.7 * np.mean((simulation.reported.ravel() / 0.2 - true) ** 2)


def test_forecasts_of_the_sum_have_the_stationary_moments(fit):
    estimates, kappa = fit.estimates, fit.estimates["kappa"].iloc[0]
    A, psi = transmission(estimates) * (1 - kappa), estimates["psi"].to_numpy()
    means, of_rates = np.linalg.solve((1 - kappa) * np.eye(6) - A, estimates["nu"]), np.zeros((6, 6))
    for _ in range(20):
        noise = np.diag(means + psi * (means**2 + np.diag(of_rates)))
        of_rates = solve_discrete_lyapunov(A + kappa * np.eye(6), A @ noise @ A.T)
    options = {"draws": 20, "parameter_uncertainty": False, "residual_shocks": False}
    sums = np.concatenate(
        [fit.forecast_draws(26, seed=seed, **options).true[..., -1].sum(axis=1) for seed in range(150)]
    )
    assert sums.mean() == pytest.approx(means.sum(), rel=0.02)
    assert sums.var() == pytest.approx((of_rates + noise).sum(), rel=0.12)


def test_a_selection_rests_on_the_whole_system_and_can_be_saved(fit, tmp_path):
    fit[["Oak", "Birch"]].save(tmp_path / "fit.jaxur")
    loaded = jaxur.load(tmp_path / "fit.jaxur")
    pd.testing.assert_frame_equal(loaded.estimates, fit.estimates.loc[["Oak", "Birch"]])
    np.testing.assert_array_equal(loaded.fitted()["fitted"][:364], fit.fitted()["fitted"][-364:])
    np.testing.assert_array_equal(loaded.forecast_draws(26).reported, fit.forecast_draws(26).reported[:, [5, 1]])


def test_an_update_finds_the_same_fit_and_raises_an_alert(fit):
    values = fit.panel.values.copy()
    values[3, -1] = 70
    newer = fit.update(fit.panel.with_values(values))
    assert list(newer.alerts()["series"]) == ["Elm"]
    np.testing.assert_allclose(newer.estimates, jaxur.fit(MODEL, newer.panel).estimates, rtol=0.02)


def test_sensitivity_and_studies_refit_whole_systems(fit):
    varied = jaxur.sensitivity(MODEL, fit.panel, reporting=[0.2, 0.5])
    np.testing.assert_allclose(varied.at(reporting=0.2).estimates[list(TRUTH)], fit.estimates)
    r_eff = varied.reproduction_number().groupby("reporting")["r_eff"].agg(["min", "max"])
    assert r_eff.loc[0.5, "max"] < r_eff.loc[0.2, "min"]
    study = jaxur.study(jaxur.Scenario(MODEL, TRUTH, 364), replicates=2).summary().set_index("parameter")
    assert study.loc["r_eff", "truth"] == pytest.approx(0.75) and study.loc["r_eff", "rmse"] < 0.1


@pytest.mark.parametrize("kind", ["sources", "transmission", "r_eff"])
def test_plots(fit, kind):
    assert fit.plot(kind).axes[0].has_data()


def test_the_fit_is_that_of_hhh4(shared):
    """From surveillance::hhh4, with the borders as normalised weights in `ne`."""
    panel = jaxur.read_counts(shared / "data/norovirus_berlin.csv")
    borders = shared / "data/norovirus_berlin_borders.csv"
    same, own = (
        jaxur.fit(CoupledEpidemic(1, borders, weights="neighbours", pooling=pooling, feedback=False), panel)
        for pooling in ("complete", "none")
    )
    assert same.log_likelihood.sum() == pytest.approx(-10682.99541, abs=1e-4)
    rates = np.exp([-0.11784582, -0.54563971, -1.35304590])
    np.testing.assert_allclose(same.estimates, np.tile([*rates, 0.27339347], (12, 1)), rtol=2e-4)
    errors = [*(rates * [0.05582522, 0.02705523, 0.06082912]), 0.01096921]
    np.testing.assert_allclose(same.std_errors.iloc[0], errors, rtol=1e-3)
    assert own.log_likelihood.sum() == pytest.approx(-10431.1695, abs=1e-3)
    np.testing.assert_allclose(own.estimates.iloc[0], [1.11058653, 0.16832466, 0.33553255, 0.09813367], rtol=1e-3)


@pytest.fixture(scope="module")
def sparse():
    rng = np.random.default_rng(0)
    nu, counts = np.exp(rng.normal(-1.2, 0.5, 20)), np.zeros((20, 64))
    for t in range(1, 64):
        counts[:, t] = rng.poisson((nu + 0.4 * counts[:, t - 1]) * rng.gamma(5, 0.2, 20))
    counts[0], counts[1] = 0, np.nan
    return nu, counts


def unlinked(pooling):
    return CoupledEpidemic(1, pooling=pooling, feedback=False, condition_on_first=True)


def test_without_pooling_each_series_has_its_own_maximum_and_pooling_cures_the_boundaries(sparse):
    nu, counts = sparse
    with pytest.warns(JaxurWarning, match="2 of 20 series could not be fitted"):
        separate = jaxur.fit(unlinked("none"), counts)
    assert list(separate.status[:2]) == ["all_zero", "all_missing"] and (separate.status == "boundary").sum() > 3
    for y, found in zip(counts[2:8], separate.log_likelihood[2:8], strict=True):
        best = minimize(
            lambda p, y=y: -nbinom.logpmf(y[1:], 1 / p[2], 1 / (1 + p[2] * (p[0] + p[1] * y[:-1]))).sum(),
            [0.3, 0.3, 0.3],
            bounds=[(1e-4, None)] * 3,
        )
        assert found == pytest.approx(-best.fun, abs=5e-3)

    pooled = jaxur.fit(unlinked("partial"), counts)
    assert (pooled.status == "converged").all() and "No value was observed" in pooled.message[1]
    assert np.std(pooled.estimates["phi"][2:] - 0.4) < 0.5 * np.std(separate.estimates["phi"][2:] - 0.4)
    assert np.corrcoef(pooled.estimates["nu"][2:], nu[2:])[0, 1] > 0.5


def test_nuts_agrees_with_the_laplace_approximation_and_respects_a_prior(sparse):
    fit = jaxur.fit(unlinked("partial"), sparse[1])
    settings = {"priors": {"psi": Uniform(0.1, 0.3)}, "draws": 100, "warmup": 100, "chains": 2}
    with pytest.warns(JaxurWarning):  # so short a run has too few draws
        posterior, turned = (jaxur.sample(fit.model, panel, **settings) for panel in (fit.panel, fit.panel[::-1]))
    assert turned[list(fit.panel.names)].summary().equals(posterior.summary()), "the columns' order changes no draw"
    medians = posterior.summary().pivot(index="series", columns="parameter", values="median")
    assert (np.abs(medians["nu"] - fit.estimates["nu"]) < fit.std_errors["nu"]).all()
    assert 0.1 < medians["psi"].median() < 0.3
    assert np.median(posterior.scales["nu"]) == pytest.approx(fit.random_effects().loc["nu", "sd"], rel=0.3)


def test_a_shared_walk_follows_a_change_in_r_with_a_serial_interval_and_a_dip_in_reporting():
    rng, r_eff, true = np.random.default_rng(0), np.interp(np.arange(64), [20, 40], [1.2, 0.7]), np.full((2, 66), 300.0)
    for t in range(64):
        true[:, t + 2] = rng.poisson(20 + r_eff[t] * true[:, t : t + 2].mean(axis=1))
    closed = np.arange(64) % 7 == 6
    counts = rng.binomial(true[:, 2:].astype(int), np.where(closed, 0.25, 0.5))
    model = CoupledEpidemic(
        0.465, epidemic="~ walk(t)", pooling="complete", reporting_pattern="~ closed", serial_interval=[1, 1]
    )
    fit = jaxur.fit(model, counts, covariates={"closed": 1.0 * closed}, fixed={"nu": 20})
    assert np.abs(fit.system_reproduction_number()["r_eff"] - r_eff)[5:-3].max() < 0.06
    assert fit.estimates["reporting_pattern.closed"].iloc[0] == pytest.approx(np.log(0.5), abs=0.03)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"neighbours": [*BORDERS, ("Oak", "Yew")]}, "names 'Yew', which the data lack"),
        ({"neighbours": np.ones((5, 5))}, r"shape \(5, 5\), but the data have 6 series"),
        ({"neighbours": -np.eye(6, k=1)}, "negative weight -1 in row 0, column 1"),
        ({"weights": "gravity"}, "'gravity'; it must be"),
        ({"pooling": "some"}, "'some'; it must be"),
        ({"pooling": {"eta": "none"}}, "pooling names 'eta'"),
        ({"between": "~ 1"}, "between has no effect without"),
    ],
)
def test_bad_arguments_are_named(simulation, arguments, message):
    with pytest.raises(InputError, match=message):
        jaxur.fit(CoupledEpidemic(0.2, **{"neighbours": BORDERS} | arguments), simulation.panel)


def test_an_island_is_named_and_imports_nothing(simulation):
    with pytest.warns(JaxurWarning, match="no neighbour for 'Oak'"):
        fit = jaxur.fit(CoupledEpidemic(0.2, BORDERS[:-1]), simulation.panel)
    assert fit.succeeded.all()
    assert list(fit.source_shares()["imported"] == 0) == [False] * 5 + [True]


def test_the_distribution_scores_as_the_fit_does(x64, sparse):
    fit = jaxur.fit(unlinked("partial"), sparse[1])
    params = {name: column.to_numpy() for name, column in fit.estimates.items()}
    law = jaxur.distribution(fit.model, params, like=fit.panel)
    assert jax.jit(law.log_prob)(sparse[1]) == pytest.approx(fit.log_likelihood.sum())


def test_draws_follow_the_regions_in_any_order(fit):
    turned = jaxur.fit(MODEL, fit.panel[NAMES[::-1]])[NAMES]
    ours, theirs = (each.forecast_draws(26, draws=20).reported for each in (fit, turned))
    assert (ours == theirs).mean() > 0.98, "only rounding may differ"
    np.testing.assert_allclose(turned.residuals()["quantile"], fit.residuals()["quantile"], atol=1e-3)


@pytest.mark.parametrize("weights", ["neighbours", "power_law"])
def test_a_matrix_without_labels_follows_its_regions_into_another_order(weights):
    rng, names = np.random.default_rng(0), pd.Index(NAMES)
    matrix, order = rng.random((6, 6)) * (rng.random((6, 6)) < 0.6), rng.permutation(6)
    turned = CoupledEpidemic(0.2, matrix[np.ix_(order, order)], weights=weights).network(names[order])
    jax.tree.map(
        np.testing.assert_array_equal, CoupledEpidemic(0.2, matrix, weights=weights).network(names, order), turned
    )


def test_an_optax_optimiser_finds_the_same_maximum(fit):
    optimizer = optax.adam(0.05)
    with pytest.warns(JaxurWarning, match="not_converged"):
        jaxur.fit(MODEL, fit.panel, optimizer=optimizer, max_steps=1)
    other = jaxur.fit(MODEL, fit.panel, optimizer=optimizer, max_steps=300)
    assert other.succeeded.all()
    assert other.log_likelihood.sum() == pytest.approx(fit.log_likelihood.sum(), abs=0.1)


def test_a_forecast_goes_on_from_each_draw_of_a_nowcast(fit, tmp_path):
    doubt = np.exp(np.random.default_rng(0).normal(size=(200, 6, 1)) * (np.arange(364) == 363))
    triangle = SimpleNamespace(calendar=fit.panel.calendar, names=fit.panel.names, source=None, codes=None)
    jaxur.fit(MODEL, SimpleNamespace(draws=fit.panel.values * doubt, triangle=triangle)).save(tmp_path / "fit.jaxur")
    uncertain = jaxur.load(tmp_path / "fit.jaxur")
    ahead = uncertain.forecast_draws(1, draws=4000).reported.sum(axis=(1, 2)).reshape(-1, 20).mean(axis=0)
    assert np.corrcoef(ahead, uncertain._copies.panel.values[:, -1].reshape(6, 20).sum(axis=0))[0, 1] > 0.8
    np.testing.assert_allclose(uncertain.reproduction_number()["r_eff"], fit.reproduction_number()["r_eff"], atol=0.02)
    assert len(uncertain["Oak"].reconstruct()) == 364
