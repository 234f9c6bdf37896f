import warnings

import numpy as np
import pandas as pd
import pytest
from scipy.stats import kstest
from statsmodels.tsa.arima.model import ARIMA
from statsmodels.tsa.arima_process import arma_acovf

import jaxur
from jaxur import InputError, JaxurWarning, MisreportedARMA
from jaxur.cli.app import run

MODEL = MisreportedARMA(1, 0)
TRUTH = {"ar1": 0.7, "mean": 10.0, "variance": 1.0, "omega": 0.3, "q": 0.7}


def draw(replicates, **changes):
    return jaxur.simulate(MODEL, TRUTH | changes, length=300, replicates=replicates)


@pytest.fixture(scope="module")
def simulation():
    return draw(128)


@pytest.fixture(scope="module")
def fit(simulation):
    return jaxur.fit(MODEL, simulation.reported)


def test_it_recovers_the_parameters(fit):
    assert list(fit.estimates) == list(TRUTH) and (fit.status == "converged").all()
    rmse = ((fit.estimates - TRUTH) ** 2).mean() ** 0.5
    assert rmse["ar1"] < 0.06 and rmse["omega"] < 0.045 and rmse["q"] < 0.015
    np.testing.assert_allclose(fit.std_errors.mean(), fit.estimates.std(), rtol=0.25)


def test_the_simulator_starts_from_the_stationary_law():
    params = TRUTH | {"ar1": 0.5, "ar2": 0.3, "ma1": -0.4}
    paths = jaxur.simulate(MisreportedARMA(2, 1), params, length=4, replicates=20_000)
    np.testing.assert_allclose(np.cov(paths.true.T)[0], arma_acovf([1, -0.5, -0.3], [1, -0.4], 4), atol=0.05)
    assert np.isclose(paths.reported, 0.7 * paths.true).mean() == pytest.approx(0.3, abs=0.007)


def test_probabilities_and_intervals_are_calibrated(fit, simulation):
    some, true = fit.take(np.arange(32)), simulation.true[:32].ravel()
    table, was = some.reconstruct(0.9), simulation.reported[:32].ravel() != true
    assert ((table["lower"] <= true) & (true <= table["upper"])).mean() > 0.9
    assert np.mean((table["mean"] - true) ** 2) < 0.25 * np.mean((table["reported"] - true) ** 2)
    unsure = table["probability"].between(0.1, 0.5)
    assert was[unsure].mean() == pytest.approx(table["probability"][unsure].mean(), abs=0.06)


def test_residuals_and_autocorrelation_agree_with_the_data(fit):
    residuals = fit.residuals()
    assert kstest(residuals["quantile"], "norm").pvalue > 0.01
    assert residuals["pearson"].std() == pytest.approx(1, abs=0.02)
    lagged = fit.autocorrelation(3).groupby("lag")[["observed", "reported", "true"]].mean()
    np.testing.assert_allclose(lagged["observed"], lagged["reported"], atol=0.02)
    np.testing.assert_allclose(lagged["true"], 0.7 ** np.arange(4), atol=0.03)


def test_a_forecast_starts_from_the_true_value(fit, simulation):
    values = simulation.reported[0].copy()
    values[-2:] = 12.0, 0.7 * 12.0
    one = jaxur.fit(MODEL, values)
    ar, mean, variance, omega, q = one.estimates.iloc[0]
    last, chance = one.reconstruct(parameter_uncertainty=False)[["mean", "probability"]].iloc[-1]
    assert last == pytest.approx(12, abs=0.5)
    paths = one.forecast_draws(12, draws=4000, parameter_uncertainty=False)
    np.testing.assert_allclose(paths.true.mean(axis=0)[0], mean + ar ** np.arange(1, 13) * (last - mean), atol=0.1)
    from_label = chance * (1 - chance) * (ar * values[-1] * (1 / q - 1)) ** 2
    assert paths.true[:, 0, 0].var() == pytest.approx(variance + from_label, rel=0.1)
    assert paths.reported.mean() / paths.true.mean() == pytest.approx(1 - omega * (1 - q), abs=0.005)


def test_hopeless_series_get_a_status_and_spoil_no_other(simulation, fit):
    values = simulation.reported[:6].copy()
    values[1], values[2, ::9], values[3], values[4] = 3.3, 0.0, 0.0, np.nan
    values[5] = simulation.true[5]
    with pytest.warns(JaxurWarning, match="4 of 6"):
        mixed = jaxur.fit(MODEL, values)
    assert list(mixed.status) == ["converged", "constant", "exact_zeros", "all_zero", "all_missing", "boundary"]
    np.testing.assert_allclose(mixed.estimates.iloc[0], fit.estimates.iloc[0])
    assert mixed.estimates.iloc[1:5].isna().all(axis=None) and "resolution" in mixed.message[2]

    assert "No sign of misreporting" in mixed.message[5]
    assert list(mixed.estimates.loc[5, ["omega", "q"]]) == [0, 1] and np.isnan(mixed.std_errors.loc[5, "omega"])
    peer = ARIMA(values[5], order=(1, 0, 0)).fit()
    assert mixed.log_likelihood[5] == pytest.approx(peer.llf, abs=1e-3)
    np.testing.assert_allclose(mixed.reconstruct().query("series == 5")["mean"], values[5])


@pytest.mark.parametrize("unit", [1e-6, 1e7])
def test_the_unit_does_not_matter(unit, simulation, fit):
    scaled = jaxur.fit(MODEL, unit * simulation.reported[:4]).estimates / [1, unit, unit**2, 1, 1]
    np.testing.assert_allclose(scaled, fit.estimates[:4], rtol=1e-3)


def test_over_reported_moving_average_about_a_trend_with_gaps():
    model = MisreportedARMA(0, 1, "over", "~ t", memory=2)
    truth = {"ma1": 0.5, "mean.intercept": 8.0, "mean.t": 0.02, "variance": 1.0, "omega": 0.25, "q": 1.5}
    values = jaxur.simulate(model, truth, length=300, replicates=4).reported
    values[:, 3::11] = np.nan
    fit = jaxur.fit(model, values)
    assert (fit.status == "converged").all()
    assert (((fit.estimates - truth) / fit.std_errors).abs() < 4).all(axis=None)


def test_order_selection_finds_the_autoregression():
    values = {"dependent": draw(128).reported[0], "independent": draw(128, ar1=0.0).reported[1]}
    selection = jaxur.select_order(values, max_p=1, max_r=0)
    assert selection.orders["p"].to_dict() == {"dependent": 1, "independent": 0}
    assert selection.best("dependent").bic.iloc[0] == selection.orders.loc["dependent", "bic"]


def test_a_plain_arma_has_one_aic_everywhere(simulation):
    fit, peer = jaxur.fit(MODEL, simulation.true[5]), ARIMA(simulation.true[5], order=(1, 0, 0)).fit()
    selected = jaxur.select_order(simulation.true[5], max_p=1, max_r=0).orders
    for table in fit.overview(), selected, jaxur.compare([fit]):
        np.testing.assert_allclose(table[["aic", "bic"]].iloc[0], [peer.aic, peer.bic], atol=2e-3)
    assert jaxur.compare([fit])["parameters"].item() == 3


def test_an_unfinished_search_is_no_evidence_against_misreporting():
    slight = draw(128, q=0.86).reported[:8]
    with pytest.warns(JaxurWarning, match="not_converged"):
        hurried = jaxur.fit(MODEL, slight, max_steps=3)
    cleared = hurried.message.str.startswith("No sign")
    assert not (cleared & ~jaxur.fit(MODEL, slight).message.str.startswith("No sign")).any()
    assert hurried.message[~hurried.succeeded].str.contains("max_steps").all()


def test_a_fixed_unit_root_is_named(simulation):
    with pytest.warns(JaxurWarning, match="2 not_finite"):
        fit = jaxur.fit(MisreportedARMA(1, 1), simulation.reported[:2], fixed={"ar1": 1})
    assert fit.message.str.contains("not stationary").all()


def test_the_mixtures_bootstrap_follows_a_series_name():
    series = {"a": draw(128, q=0.1).reported[0], "b": draw(128, q=0.1).reported[1]}
    ours, theirs = (jaxur.fit_mixture(MODEL, {x: series[x] for x in names}, replicates=16) for names in ("ab", "ba"))
    np.testing.assert_allclose(ours.bootstrap.std_errors, theirs.bootstrap.std_errors[::-1], rtol=1e-6)


def test_the_mixture_estimator_works_where_the_groups_lie_apart():
    paths = draw(128, q=0.1)
    with pytest.warns(JaxurWarning, match="1 of 2"):
        found = jaxur.fit_mixture(MODEL, [paths.reported[0], np.ones(300)], replicates=16)
    assert list(found.status) == ["converged", "constant"]
    np.testing.assert_array_equal(found.misreported[0], paths.reported[0] != paths.true[0])
    np.testing.assert_allclose(found.true[0], paths.true[0], rtol=0.04)
    peer = ARIMA(found.true[0], order=(1, 0, 0)).fit().params
    np.testing.assert_allclose(found.estimates.loc[0, ["mean", "ar1", "variance"]], peer, rtol=1e-3)
    assert 0.5 < found.bootstrap.std_errors.loc[0, "omega"] / np.sqrt(0.21 / 300) < 2


def test_the_mixture_estimator_admits_that_it_did_not_finish(monkeypatch):
    values = draw(128, q=0.1).reported[0]
    monkeypatch.setattr("jaxur.arma.fitting.tuning.MIXTURE_ROUNDS", 1)
    with pytest.warns(JaxurWarning, match="1 of 1"):
        found = jaxur.fit_mixture(MODEL, values, replicates=0)
    assert found.status.item() == "not_converged" and found.estimates.isna().all(axis=None)


def test_the_mixture_flag_takes_the_seed_and_the_level(tmp_path):
    values = draw(128, q=0.1).reported[0]
    pd.DataFrame({"rate": values}, pd.date_range("2020-01-01", periods=300, name="date")).to_csv(tmp_path / "rates.csv")
    flags = ["--mixture", "16", "--seed", "3", "--level", "0.5", "--out", str(tmp_path / "out")]
    assert not run(["fit", "arma", str(tmp_path / "rates.csv"), *flags])
    written, ends = pd.read_csv(tmp_path / "out" / "mixture.csv"), ["lower", "upper"]
    np.testing.assert_allclose(
        written[ends], jaxur.fit_mixture(MODEL, {"rate": values}, replicates=16, seed=3).summary(0.5)[ends]
    )


def test_bootstrap_and_distribution(fit, x64):
    one = fit.take(0)
    np.testing.assert_allclose(jaxur.bootstrap(one, 100).std_errors, one.std_errors, rtol=0.35)
    law = jaxur.distribution(MODEL, one.estimates.iloc[0].to_dict(), length=300)
    assert law.log_prob(one.panel.values[0]) == pytest.approx(one.log_likelihood.iloc[0], abs=1e-4)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"p": -1}, "p must"),
        ({"p": 52}, "season"),
        ({"direction": "up"}, "direction"),
        ({"resolution": 0}, "resolution"),
    ],
)
def test_bad_settings(arguments, message):
    with pytest.raises(InputError, match=message):
        MisreportedARMA(**arguments)


def test_an_explosive_series_is_not_simulated():
    with pytest.raises(InputError, match="not stationary"):
        jaxur.simulate(MisreportedARMA(2, 0), TRUTH | {"ar2": 0.4}, length=10)


def test_the_command_and_the_plots(simulation, fit, tmp_path, capsys):
    days = pd.date_range("2020-01-01", periods=300, name="date")
    pd.DataFrame(simulation.reported[:2].T, days, ["north", "south"]).to_csv(tmp_path / "rates.csv")
    outputs = "--out", tmp_path / "out", "--report", tmp_path / "report.html"
    with warnings.catch_warnings(action="default"):
        assert not run(["fit", "arma", str(tmp_path / "rates.csv"), *map(str, outputs)])
    printed = capsys.readouterr()
    assert "2 of 2 series show misreporting" in printed.out and "could not be drawn" not in printed.err
    written = pd.read_csv(tmp_path / "out" / "estimates.csv")["estimate"]
    np.testing.assert_allclose(written, fit.estimates[:2].to_numpy().ravel(), rtol=1e-4)
    assert len(fit.take(0).plot("misreporting").axes[0].collections[0].get_offsets()) == 300


def test_a_backtest_and_alerts_of_values_that_are_not_counts(simulation):
    values = simulation.reported[:8].copy()
    table = jaxur.backtest(values, MODEL, horizon=1, periods=16, by="model").set_index("model")
    assert table["log_score"].idxmin() == "MisreportedARMA" and table.loc["MisreportedARMA", "coverage_95"] > 0.88
    values[3, -1] = 18
    (row,) = jaxur.fit(MODEL, values).alerts(fdr=0.001).itertuples()
    assert row.series == 3 and row.expected + 3 < row.limit < 18
