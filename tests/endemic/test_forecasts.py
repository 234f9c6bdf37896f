"""Forecasts, and their backtests."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import jaxur
from jaxur.data.origins import with_origins
from jaxur.data.trends import DAMPING
from jaxur.results.forecast import Forecast
from jaxur.results.forecasting import checked
from jaxur.results.imputed import with_draws
from jaxur.workflows.baseline import last_value_draws

MODEL = jaxur.EndemicEpidemic(0.25)


class DrawByDraw(jaxur.EndemicEpidemic):
    """Its forecasts filter the whole series for each draw, and use the exact samplers."""

    def forecast(self, *arguments):
        return super().forecast(*arguments)


@pytest.fixture(scope="module")
def panel(weeks):
    return weeks(3)


@pytest.fixture(scope="module")
def result(panel):
    return jaxur.backtest(panel, MODEL, periods=6)


def test_the_quick_draws_follow_the_law_of_the_exact_ones(panel):
    values = panel.values.copy()
    values[1, -3:] = values[2, :90] = np.nan  # a gap at the end, and a series shorter than the filter's window
    reporting, held = np.linspace(0.5, 0.2, 104), {"nu": 15, "phi": 0.5, "kappa": 0.35, "psi": 0.1, "lambda1": 50}
    quick, exact = (
        jaxur.fit(model(reporting), values, fixed=held).forecast_draws(
            3, draws=20_000, covariates={"reporting": [0.2, 1, 0.05]}, parameter_uncertainty=False
        )
        for model in (jaxur.EndemicEpidemic, DrawByDraw)
    )
    for part in lambda x: x.reported, lambda x: x.true, lambda x: x.reported.sum(axis=2):
        assert (stats.ks_2samp(part(quick), part(exact), method="asymp").pvalue > 1e-3).all()


def test_trends_in_transmission_and_curved_trends_level_off():
    model = jaxur.EndemicEpidemic(1, "~ t + I(t^2) + I(t >= 22)", "~ t + I(t^2)")
    panel = with_origins(jaxur.Panel(np.ones((2, 20)), covariates={"reporting": 1}), [10, 20]).extend(60)
    designs = model.prepare(panel, 60).designs
    limits = np.array([9, 19]) + DAMPING / (1 - DAMPING)
    np.testing.assert_allclose(designs["epidemic"][:, -1, 1], limits, rtol=1e-4)
    np.testing.assert_allclose(designs["endemic"][:, -1], [[1, 79, limit**2, 1] for limit in limits], rtol=1e-4)
    recent_means = [np.mean(np.arange(5, 10) ** 2), np.mean(np.arange(10, 20) ** 2)]
    np.testing.assert_allclose(designs["epidemic"][:, -1, 2], recent_means, rtol=1e-4)
    np.testing.assert_array_equal(designs["epidemic"][1, :20, 1], np.arange(20))
    assert designs["endemic"][0, :, 3].argmax() == 22


def test_sparse_seasons_do_not_explode():
    rng, t = np.random.default_rng(0), np.arange(260)
    peaks = rng.normal(8, 2, (24, 5)).repeat(52, axis=1)
    means = rng.gamma(2, 1.5, (24, 5)).repeat(52, axis=1) * np.exp(-(((t % 52 - peaks) / 3) ** 2) / 2)
    counts = rng.poisson(means)
    origins = np.resize([195, 204, 210], 24)
    model = jaxur.EndemicEpidemic(0.1, "~ season(52)", "~ season(52)")
    forecast = jaxur.fit(model, with_origins(jaxur.Panel(counts[:, :224]), origins)).forecast_draws(12)
    lower, upper = np.quantile(forecast.reported, [0.025, 0.975], axis=0)
    truth = np.take_along_axis(counts, origins[:, None] + np.arange(12), axis=1)
    assert (upper.max(axis=1) < 10 * counts.max(axis=1) + 50).mean() > 0.9
    assert ((lower <= truth) & (truth <= upper)).mean() > 0.9


def test_what_the_data_do_not_bound_is_missing_and_sure_growth_is_not_clipped(tmp_path):
    spread = np.exp(np.random.default_rng(0).normal(size=(1000, 1, 1)) * [[0.1, 0.2, 0.3], [0.1, 3, 5], [0, 0, 0]])
    draws = np.round(spread * [[1e2, 1e4, 1e6], [10, 10, 10], [np.nan] * 3])
    past = jaxur.Panel(np.full((3, 4), 20), ["growing", "unsure", "failed"])
    with pytest.warns(jaxur.JaxurWarning, match="forecast of 'unsure' ends early"):
        forecast = checked(Forecast(draws.copy(), draws.copy(), pd.RangeIndex(4, 7), past), np.array([1, 1, 0], bool))
    np.testing.assert_array_equal(forecast.reported[:, 0], draws[:, 0])
    forecast.save(tmp_path / "forecast")
    table = jaxur.load(tmp_path / "forecast").summary().query("target == 'true'")
    assert list(table["upper"].isna()) == list(table["message"] != "") == [False] * 4 + [True] * 5
    assert "From horizon 2 on" in forecast.message["unsure"] and "not be fitted" in forecast.message["failed"]


def test_many_series_are_summarised_in_blocks(panel, monkeypatch):
    fit = jaxur.fit(MODEL, panel)
    whole = fit.forecast(4)
    monkeypatch.setattr("jaxur.results.forecast._DRAWS_A_BLOCK", 8000)
    pd.testing.assert_frame_equal(fit.forecast(4), whole)


def test_a_backtest_is_the_forecast_of_a_fit_to_the_past(panel, result):
    rows = result.predictions[:12]
    forecast = jaxur.fit(MODEL, panel.between(end="2023-11-13")).forecast_draws(4)
    alone = jaxur.score(forecast, panel)
    assert list(rows["time"]) == list(alone["time"]) and list(rows["truth"]) == list(panel.values[:, 98:102].ravel())
    np.testing.assert_allclose(rows[["wis", "log_score"]], alone[["wis", "log_score"]], rtol=1e-3)


def test_the_future_does_not_leak_into_the_knots_of_a_spline(panel):
    model = jaxur.EndemicEpidemic(0.25, epidemic="~ spline(t, 3)")
    panel = panel.with_covariates({"reporting": 0.25})
    stacked = model.prepare(with_origins(panel, [60, 80, 100])).designs["epidemic"]
    alone = model.prepare(panel.between(end=panel.times[79]).extend(4), 4).designs["epidemic"]
    np.testing.assert_allclose(stacked[1, :84], alone[0], atol=1e-12)


def test_the_table_sums_up_the_predictions(result, tmp_path, shows):
    assert list(result["scored"]) == [18, 15, 12, 9] * 2 and set(result["model"]) == {"EndemicEpidemic", "baseline"}
    wis = result.predictions.groupby(["model", "horizon"], sort=False)["wis"].mean().to_numpy()
    np.testing.assert_allclose(result[["wis", "relative_wis"]].T, [wis, wis / np.tile(wis[4:], 2)])
    np.testing.assert_allclose(result.pit(5).groupby("model")["density"].mean(), 1)
    result.save(tmp_path / "backtest")
    again = jaxur.load(tmp_path / "backtest")
    pd.testing.assert_frame_equal(again.predictions, result.predictions)
    assert shows(again.plot_pit(), result.pit()["density"]) and shows(again.plot(), result["wis"])


def test_dates_without_a_forecast_are_counted_and_told(panel):
    late = panel.with_values(np.where((np.arange(3) == 0)[:, None] & (np.arange(104) < 95), np.nan, panel.values))
    with pytest.warns(jaxur.JaxurWarning, match="lacks 4 of 12 forecasts"):
        table = jaxur.backtest(late, MODEL, nows=[100], by="model")
    assert list(table["failed"]) == [4, 0] and list(table["scored"]) == [8, 12]


def test_the_baseline_adds_past_changes_to_the_last_value():
    draws = last_value_draws(np.array([[1, 3, 9, 5, np.nan]]), 2, 12, counts=True)[:, 0]
    assert sorted(set(draws[:, 0])) == [0, 1, 3, 7, 9, 11] and sorted(set(draws[:, 1])) == [0, 3, 7, 13]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"model": None}, "model of series"),
        ({"model": {"baseline": MODEL}}, "belongs to the last-value"),
        ({"periods": 104}, "hold only 104 weeks"),
        ({"nows": ["2030-01-01"]}, "nothing to score after 2030"),
        ({"horizon": 0}, "horizon must be"),
        ({"method": "nuts"}, "no argument 'method'"),
    ],
)
def test_a_backtest_refuses(panel, arguments, message):
    with pytest.raises(jaxur.InputError, match=message):
        jaxur.backtest(panel, **{"model": MODEL} | arguments)


def test_the_copies_of_a_nowcast_each_get_their_own_series_future():
    rng = np.random.default_rng(0)
    x = rng.normal(size=(2, 60))
    counts = jaxur.Panel(rng.poisson([[20], [200]] * np.exp(0.5 * x)), ["a", "b"], covariates={"x": x})
    model = jaxur.EndemicEpidemic(1.0, endemic="~ x", feedback=False, family="poisson")
    fit = with_draws(jaxur.fit(model, counts, fixed={"phi": 0}), counts.values.repeat(20, axis=0))
    future = np.array([[-1.0, 0.0, 1.0], [1.0, 1.0, -1.0]])
    found = fit.forecast_draws(3, covariates={"x": future}).reported.mean(axis=0)
    np.testing.assert_allclose(found, [[20], [200]] * np.exp(0.5 * future), rtol=0.12)
