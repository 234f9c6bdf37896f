"""The constant model at 416 weeks, whose programs these tests share."""

import jax
import numpy as np
import optax
import pandas as pd
import pytest
from scipy import optimize

import jaxur
from jaxur.engine import damped_newton

log_likelihood = pytest.importorskip("jaxur.endemic").log_likelihood

MODEL = jaxur.EndemicEpidemic(0.5)
TRUTH = {"nu": 15, "phi": 0.4, "kappa": 0.3, "psi": 0.1, "lambda1": 50}


@pytest.fixture(scope="module")
def simulation():
    return jaxur.simulate(MODEL, TRUTH, length=416, replicates=200)


@pytest.fixture(scope="module")
def counts(simulation):
    missing = np.random.default_rng(0).random((200, 412)) < 0.1
    return np.where(missing & (np.arange(412) > 0), np.nan, simulation.reported[:, :412])


@pytest.fixture(scope="module")
def fit(counts):
    return jaxur.fit(MODEL, counts)


def kernel(x, y):
    return log_likelihood(y, reporting=0.5, **dict(zip(TRUTH, x, strict=True)))


def test_estimates_and_errors_match_scipy_and_the_kernels_hessian(fit, counts, x64):
    loss = jax.jit(jax.value_and_grad(lambda x, y: -kernel(x, y)))
    options = {"ftol": 1e-15, "gtol": 1e-9}
    theirs = optimize.minimize(
        loss, list(TRUTH.values()), counts[0], "L-BFGS-B", True, bounds=[(0, None)] * 5, options=options
    )
    np.testing.assert_allclose(fit.estimates.iloc[0], theirs.x, rtol=1e-3)
    assert fit.log_likelihood[0] == pytest.approx(-theirs.fun, abs=1e-6)
    covariance = np.linalg.inv(-jax.jit(jax.hessian(kernel))(theirs.x, counts[0]))
    np.testing.assert_allclose(fit.std_errors.iloc[0], np.sqrt(np.diag(covariance)), rtol=5e-3)
    np.testing.assert_allclose(np.diag(fit.covariance.loc[0]), fit.std_errors.iloc[0] ** 2)
    assert fit.aic[0] == pytest.approx(10 + 2 * theirs.fun)
    assert fit.bic[0] == pytest.approx(5 * np.log(np.isfinite(counts[0]).sum()) + 2 * theirs.fun)


def test_intervals_cover_and_sandwich_errors_agree_when_the_model_is_right(fit):
    assert fit.succeeded.all()
    table = fit.confidence_intervals().query("parameter in ['phi', 'kappa', 'psi']")
    assert 0.9 < table["parameter"].map(TRUTH).between(table["lower"], table["upper"]).mean() < 0.99
    assert 0.9 < fit.reproduction_number().eval("lower <= 0.4 / 0.7 <= upper").mean() < 0.99
    ratios = (fit.sandwich_std_errors() / fit.std_errors).median()
    np.testing.assert_allclose(ratios[["nu", "phi", "kappa", "psi"]], 1, atol=0.08)


def test_bad_and_ragged_series_leave_the_others_as_they_are_alone(fit, counts):
    late = np.concatenate([np.full(20, np.nan), counts[2, :390]])
    batch = {"zero": np.zeros(412), "good": counts[1], "none": np.full(412, np.nan), "short": [3, 4, 5], "late": late}
    with pytest.warns(jaxur.JaxurWarning, match="3 of 5 series"):
        mixed = jaxur.fit(MODEL, batch)
    assert list(mixed.status[["zero", "none", "short"]]) == ["all_zero", "all_missing", "too_short"]
    assert mixed[["zero", "none", "short"]].estimates.isna().all(axis=None)
    np.testing.assert_allclose(mixed.estimates.loc["good"], fit.estimates.iloc[1], rtol=1e-10)
    np.testing.assert_allclose(
        mixed.estimates.loc["late"], jaxur.fit(MODEL, counts[2, :390]).estimates.iloc[0], rtol=1e-10
    )
    fitted = mixed.fitted().query("series == 'late'")["fitted"].to_numpy()
    assert np.isnan(fitted[:20]).all()
    assert fitted[20] == pytest.approx(0.5 * mixed.estimates.loc["late", "lambda1"])


def test_a_parameter_on_its_bound_leaves_valid_errors_for_the_others():
    y = jaxur.simulate(MODEL, TRUTH | {"kappa": 0}, length=416, replicates=30).reported
    y = jaxur.Panel(y).with_unreported(np.zeros(y.shape, bool))  # a chance run of zeros would compile a second filter
    free, held = jaxur.fit(MODEL, y), jaxur.fit(MODEL, y, fixed={"kappa": 0})
    bound = free.estimates["kappa"] == 0
    assert 5 < bound.sum() < 25
    assert (free.status[bound] == "boundary").all()
    assert free.message[bound].str.contains("kappa is at 0").all()
    np.testing.assert_allclose(free.std_errors[bound], held.std_errors[bound], rtol=0.01)
    assert (free.confidence_intervals().query("parameter == 'kappa'")["upper"] > 0).all()

    test = jaxur.likelihood_ratio_test(held, free)
    simulated = jaxur.likelihood_ratio_test(held[:6], free[:6], replicates=150)
    assert (test["p_value"][bound] == 1).all()
    np.testing.assert_allclose(simulated["p_value"], test["p_value"][:6], atol=0.15)
    table = jaxur.compare({"free": free, "held": held}).set_index(["model", "series"])
    np.testing.assert_allclose(table.loc["free", "delta_aic"][bound], 2, atol=1e-4)
    with pytest.raises(jaxur.InputError, match="different data"):
        jaxur.compare([free[:2], held[2:4]])


def test_an_unfinished_search_is_not_passed_off_as_a_fit(counts):
    with pytest.warns(jaxur.JaxurWarning, match="not_converged"):
        cut_short = jaxur.fit(MODEL, counts[:2], max_steps=1)
    assert cut_short.estimates.isna().all(axis=None)
    assert cut_short.log_likelihood.isna().all()


def test_another_optax_optimiser_finds_the_same_maximum(fit, counts):
    other = jaxur.fit(MODEL, counts[:3], optimizer=optax.adam(0.03))
    np.testing.assert_allclose(other.log_likelihood, fit.log_likelihood[:3], atol=1e-3)


def test_jaxurs_own_step_serves_as_an_optimiser_too(fit, counts):
    other = jaxur.fit(MODEL, counts[:3], optimizer=damped_newton())
    np.testing.assert_allclose(other.log_likelihood, fit.log_likelihood[:3], atol=1e-3)


def test_reconstructions_and_forecasts_cover_the_truth(fit, simulation):
    table = fit[:60].reconstruct()
    assert not (table["lower"] < table["reported"]).any()
    assert 0.935 < pd.Series(simulation.true[:60, :412].ravel()).between(table["lower"], table["upper"]).mean() < 0.975
    for target, rows in fit.forecast(4, draws=400).groupby("target"):
        future = getattr(simulation, target)[:, 412:].ravel()
        assert 0.92 < ((rows["lower"] <= future) & (future <= rows["upper"])).mean() < 0.985
    np.testing.assert_array_equal(
        fit[5].forecast_draws(4, draws=400).true, fit[:9].forecast_draws(4, draws=400).true[:, 5:6]
    )


def test_residuals_look_as_they_should_under_the_model(fit):
    residuals = fit.residuals()[["pearson", "quantile"]]
    np.testing.assert_allclose([residuals.mean(), residuals.std() - 1], 0, atol=0.02)
    np.testing.assert_allclose(fit.pit().groupby("lower")["density"].mean(), 1, atol=0.05)
    lagged = fit.residual_autocorrelation()
    assert 0.01 < (lagged["autocorrelation"].abs() > lagged["limit"]).mean() < 0.06


def test_the_bootstrap_gives_the_spread_of_the_estimates(fit, shows):
    result = jaxur.bootstrap(fit[:8], 100)
    assert result.failures.sum() == 0
    names = ["phi", "kappa", "psi"]
    np.testing.assert_allclose(result.std_errors[names].mean(), fit.estimates[names].std(), rtol=0.2)
    assert shows(result.plot(), result.summary().query("parameter == 'phi'")[["estimate", "lower", "upper"]])


def test_sensitivity_is_the_separate_fits(fit, counts):
    result = jaxur.sensitivity(jaxur.EndemicEpidemic(), counts[:3], reporting=[0.1, 0.5, 1])
    np.testing.assert_allclose(result.at(reporting=0.5).estimates[list(TRUTH)], fit.estimates[:3], rtol=1e-10)
    r_eff = result.reproduction_number().groupby(["series", "reporting"])["r_eff"].first().unstack()
    assert (r_eff.diff(axis=1).iloc[:, 1:] < 0).all(axis=None)
    assert result.plot(2).get_suptitle() == "Sensitivity of 2"


def test_a_study_scores_the_replicates_of_simulate_whatever_the_blocks(simulation, monkeypatch, shows):
    def flaky(panel, scenario):
        return pd.DataFrame({"phi": np.where(panel.names % 4, 0.5, np.nan)})

    arguments = jaxur.Scenario(MODEL, TRUTH, 416), {"right": MODEL, "flaky": flaky}
    whole = jaxur.study(*arguments, replicates=40)
    monkeypatch.setattr("jaxur.workflows.study._REPLICATES_A_BLOCK", 17)
    pd.testing.assert_frame_equal(
        jaxur.study(*arguments, replicates=40, keep_estimates=False).summary(), whole.summary()
    )

    errors = jaxur.fit(MODEL, simulation.reported[:40]).estimates["phi"] - 0.4
    scores = whole.summary().set_index(["estimator", "parameter"])
    expected = [errors.mean(), errors.sem(), np.sqrt((errors**2).mean())]
    np.testing.assert_allclose(scores.loc[("right", "phi"), ["bias", "bias_mcse", "rmse"]].astype(float), expected)
    assert scores.loc[("right", "r_eff"), "truth"] == pytest.approx(0.4 / 0.7)
    assert list(scores.loc[("flaky", "phi"), ["failure_rate", "bias"]]) == pytest.approx([0.25, 0.1])
    assert shows(whole.plot("coverage"), scores["coverage"].dropna())


@pytest.mark.parametrize("kind", ["fit", "estimates", "r_eff", "reconstruction", "forecast", "residuals"])
def test_plots_draw_with_awkward_names(counts, kind, tmp_path):
    frame = pd.DataFrame(counts[:2].T, pd.date_range("2001-01-01", periods=412, freq="7D"), ["$x^$", "_b"])
    figure = jaxur.fit(MODEL, frame).plot(kind)
    figure.savefig(tmp_path / "plot.png", dpi=30)
    assert figure.legends


@pytest.mark.parametrize(
    ("model", "options", "cause"),
    [
        ({"reporting": 4.3}, {}, r"4.3, but a reporting probability lies in \(0, 1\].*0.043"),
        ({"reporting": [0.5, 0, 0.5]}, {}, "0 at position 1"),
        ({"reporting": [0.5] * 7}, {}, "reporting.*7"),
        ({}, {}, "cannot be estimated.*sensitivity"),
        ({"reporting": 0.5, "endemic": "~ rain"}, {}, "'rain' is unknown"),
        ({"reporting": 0.5}, {"fixed": {"kapa": 0}}, "no parameter 'kapa'"),
        ({"reporting": 0.5}, {"fixed": {"kappa": 2}}, r"kappa is 2.*\[0, 1\]"),
        ({"reporting": 0.5}, {"data": [1, 2, -3]}, "negative count -3 at period 2"),
        ({"reporting": 0.5}, {"data": [1, 2.5]}, "fractional"),
    ],
)
def test_bad_input_is_named(model, options, cause):
    with pytest.raises(jaxur.InputError, match=cause):
        jaxur.fit(jaxur.EndemicEpidemic(**model), **{"data": np.ones((2, 30))} | options)


def test_a_series_with_a_backlog_leaves_its_company_as_it_was(simulation):
    paused = simulation.reported[:3].copy()
    paused[1, 100:105] = 0, 0, 0, 0, paused[1, 100:105].sum()
    with pytest.warns(jaxur.JaxurWarning, match="backlog"):
        mixed = jaxur.fit(MODEL, paused)
    clean = jaxur.fit(MODEL, simulation.reported[:3])
    np.testing.assert_array_equal(mixed.estimates.iloc[::2], clean.estimates.iloc[::2])
    assert (abs(mixed.estimates - clean.estimates) < clean.std_errors).loc[1, ["nu", "phi", "psi"]].all()
    np.testing.assert_array_equal(mixed.forecast_draws(2).reported[:, ::2], clean.forecast_draws(2).reported[:, ::2])


def test_a_study_takes_any_generator():
    def generator(rng, length):
        return rng.poisson(7, length)

    def mean(panel, _):
        return panel.to_frame().mean().to_frame("mean")

    scenario = jaxur.Scenario(generator, {"mean": 7, "nu": 14}, 30)
    found = jaxur.study(scenario, {"mean": mean}, replicates=9, seed=3).estimates
    assert list(found["estimate"]) == [generator(np.random.default_rng([3, i]), 30).mean() for i in range(9)]
    assert (found["truth"] == 7).all()
    with pytest.raises(jaxur.InputError, match="no model to fit"):
        jaxur.study(scenario)
    with pytest.raises(jaxur.InputError, match="must return 30 values"):
        jaxur.study(jaxur.Scenario(lambda rng, length: [1, 2], {}, 30), {"mean": mean})
