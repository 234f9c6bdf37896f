import jax
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import jaxur
from jaxur.pooled.fitting.curve import common_curve
from jaxur.pooled.fitting.regression import Terms, regress
from jaxur.pooled.fitting.smoothing import fading_mean, other_years

pytestmark = pytest.mark.filterwarnings("ignore::jaxur.JaxurWarning")


def weekly(values):
    values = np.atleast_2d(values)
    return jaxur.Panel(values, calendar=jaxur.Calendar.dated("2015-01-05", "week", values.shape[1]))


def seasons(rng, series=6, length=200):
    rate = np.geomspace(20, 400, series)[:, None] * np.exp(1.5 * np.sin(2 * np.pi * np.arange(length) / 52.18))
    return rate, rng.poisson(rate * rng.lognormal(0, 0.1, rate.shape))


def test_fading_means_are_those_of_pandas():
    values = np.random.default_rng(0).normal(size=(3, 300))
    for half_life in (1, 6, 52):
        expected = pd.DataFrame(values.T).ewm(halflife=half_life).mean().to_numpy().T
        np.testing.assert_allclose(fading_mean(values, half_life), expected, atol=1e-7)


def test_other_years_leave_out_the_year_itself():
    sums, count = other_years(np.arange(12.0), 4, (0, 1))
    assert (sums[:, 5].tolist(), count[5]) == ([1 + 9, 2 + 10], 2)
    assert (sums[:, 11].tolist(), count[11]) == ([3 + 7, 4 + 8], 2)


def test_the_regression_recovers_coefficients_and_spread():
    rng = np.random.default_rng(1)
    x = rng.normal(size=5000)
    counts = rng.poisson(200 * np.exp(0.4 * x + 0.15 * rng.standard_t(5, 5000)))
    terms, spread = Terms.of({"x": (x, 0.0)}), Terms.of({"one": (np.ones(5000), np.log(0.25))})
    found = regress(counts, np.full(5000, 200.0), np.ones(5000), terms, spread, 1.0)
    assert found.coefficients[0] == pytest.approx(0.4, abs=0.01)
    assert np.exp(found.spread_coefficients[0]) == pytest.approx(0.15, rel=0.08)


def test_a_missing_series_leaves_the_common_curve_where_it_was():
    rate, _ = seasons(np.random.default_rng(2))
    gaps = rate.copy()
    gaps[-2:, -3:] = np.nan
    ratio = common_curve(gaps) / common_curve(rate)
    np.testing.assert_allclose(ratio, ratio[0], rtol=0.01)


def test_the_likelihood_is_negative_binomial_with_the_fitted_moments():
    fit = jaxur.fit(jaxur.PooledGrowth(), weekly(seasons(np.random.default_rng(3))[1]))
    table = fit.fitted().dropna()
    mean, variance = table["fitted"], table["sd"] ** 2
    terms = pd.Series(stats.nbinom.logpmf(table["reported"], mean**2 / (variance - mean), mean / variance), table.index)
    np.testing.assert_allclose(fit.log_likelihood, terms.groupby(table["series"]).sum())
    slope = jax.jit(jax.grad(jaxur.pooled.log_likelihood, 1))(np.array([4.0, np.nan]), 2.0, 0.0)
    assert slope == pytest.approx(4 / 2 - 1)


def test_a_season_is_learnt_and_its_intervals_hold():
    _, counts = seasons(np.random.default_rng(4))
    models = {"season": jaxur.PooledGrowth(), "none": jaxur.PooledGrowth(season=False)}
    scores = jaxur.backtest(weekly(counts), models, every=4, by="model", draws=200).set_index("model")
    assert scores.loc["season", "wis"] < 0.8 * scores.loc["none", "wis"] < scores.loc["baseline", "wis"]
    assert scores.loc["season", "coverage_95"] > 0.9 and 0.35 < scores.loc["season", "coverage_50"] < 0.7


@pytest.mark.parametrize("dated", [True, False])
def test_days_keep_their_weekdays_and_their_growth(dated):
    rate = 200 * np.exp(0.02 * np.arange(110)) * np.resize([1.3, 1.2, 1.1, 1.1, 1.1, 0.8, 0.4], 110)
    counts = np.random.default_rng(5).poisson(rate[:100])
    data = pd.Series(counts, pd.date_range("2024-01-01", periods=100)) if dated else counts
    draws = jaxur.fit(jaxur.PooledGrowth(), data).forecast_draws(10).reported[:, 0]
    np.testing.assert_allclose(np.median(draws, axis=0), rate[100:], rtol=0.12)


def test_periods_without_any_count_are_forecast_too():
    counts = seasons(np.random.default_rng(6))[1].astype(float)
    cut = jaxur.fit(jaxur.PooledGrowth(), weekly(counts[:, :-2])).forecast_draws(3).reported[..., -1]
    counts[:, -2:] = np.nan
    blank = jaxur.fit(jaxur.PooledGrowth(), weekly(counts)).forecast_draws(1).reported[..., 0]
    np.testing.assert_allclose(*np.quantile([cut, blank], [0.25, 0.75], axis=1).swapaxes(0, 1), rtol=0.05, atol=1)


def test_one_empty_report_widens_a_forecast_and_does_not_end_the_epidemic():
    rate, counts = seasons(np.random.default_rng(8), length=173)
    counts[3, -1] = 0
    draws = jaxur.fit(jaxur.PooledGrowth(), weekly(counts)).forecast_draws(1).reported[:, 3, 0]
    assert np.quantile(draws, 0.975) > 0.5 * rate[3, -1]


def test_a_fit_is_saved_selected_updated_and_raises_alerts(tmp_path):
    counts = seasons(np.random.default_rng(7))[1].astype(float)
    counts[2, -1] *= 4
    counts[0] = np.nan
    fit = jaxur.fit(jaxur.PooledGrowth(), weekly(counts[:, :-1])).update(weekly(counts))
    assert fit.status.tolist() == ["all_missing", *["converged"] * 5]
    assert fit.alerts()["series"].tolist() == [2]
    fit[[3, 1]].save(tmp_path / "fit.jaxur")
    again = jaxur.load(tmp_path / "fit.jaxur").forecast_draws(2).reported
    np.testing.assert_array_equal(again, fit.forecast_draws(2).reported[:, [3, 1]])


@pytest.mark.parametrize(
    "workflow",
    [
        lambda model, data: jaxur.sample(model, data),
        lambda model, data: jaxur.simulate(model, {"growth": 1.0}, length=20),
        lambda model, data: jaxur.bootstrap(jaxur.fit(model, data), 2),
    ],
)
def test_what_needs_a_joint_law_is_refused_with_the_reason(workflow):
    with pytest.raises(jaxur.InputError, match="no law of a whole series"):
        workflow(jaxur.PooledGrowth(), np.arange(1, 30))


def test_half_a_year_suffices_to_follow_a_wave():
    """The waves are those of an SIR model, which the priors know nothing of."""
    errors = []
    for reproduction in (1.15, 1.25, 1.4):
        susceptible, infected, wave = 1.0, 1e-4, []
        for _ in range(140):
            infected *= reproduction * susceptible
            susceptible -= infected
            wave.append(100 + 1e6 * infected)
        counts = np.random.default_rng(0).poisson(np.r_[[100] * 20, wave[::2]])
        peak = int(counts.argmax())
        for known in range(peak - 6, peak + 7, 2):
            past, later = counts[max(known - 30, 0) : known], counts[known : known + 4]
            median = np.median(jaxur.fit(jaxur.PooledGrowth(), past).forecast_draws(4).reported[:, 0], axis=0)
            errors.append([np.abs(np.log(guess / later)).mean() for guess in (median, past[-1])])
    own, of_last_count = np.mean(errors, axis=0)
    assert own < 0.75 * of_last_count


def test_a_rise_in_the_last_days_counts_although_the_weeks_totals_are_equal():
    counts = np.random.default_rng(0).poisson(2000 * np.exp(np.sin(np.arange(70) / 9))).astype(float)
    rising, falling = (np.r_[counts, counts[-1] + step * np.arange(-3, 4)] for step in (300, -300))
    fits = (jaxur.fit(jaxur.PooledGrowth(), pd.Series(x, pd.date_range("2024", periods=77))) for x in (rising, falling))
    after_rise, after_fall = (np.median(fit.forecast_draws(7).reported.sum(axis=2)) for fit in fits)
    assert after_rise > 1.1 * after_fall
