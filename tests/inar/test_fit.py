import jax
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import jaxur
from jaxur import HiddenINAR, datasets
from jaxur.errors import InputError, JaxurWarning

TRUTH = {"alpha": 0.5, "rate": 2.0, "omega": 0.6, "q": 0.3}


def simulated(length, seed, alpha, rate, omega, q):
    rng = np.random.default_rng(seed)
    true = [rng.poisson(rate / (1 - alpha))]
    while len(true) < length:
        true.append(rng.binomial(true[-1], alpha) + rng.poisson(rate))
    return rng.binomial(true, np.where(rng.random(length) < omega, q, 1)).astype(float), np.array(true)


@pytest.fixture(scope="module")
def fit():
    counts = {
        "a": simulated(260, 0, **TRUTH)[0],
        "b": simulated(260, 1, **TRUTH)[0],
        "full": simulated(260, 2, 0.5, 1, 0, 1)[0],
    }
    counts["b"][[0, 1, 100, 259]] = np.nan
    counts |= {"zero": np.zeros(260), "city": np.full(260, 1e9)}
    with pytest.warns(JaxurWarning, match="2 of 5"):
        return jaxur.fit(HiddenINAR(), pd.DataFrame(counts))


def test_each_series_gets_its_own_verdict(fit):
    assert fit.status[["a", "b", "zero", "city"]].tolist() == ["converged", "converged", "all_zero", "too_large"]
    assert "1,000" in fit.message["city"] and "endemic-epidemic" in fit.message["city"]
    assert fit.identified.tolist() == [True, True, False, False, False]
    assert "not identified" in fit.message["full"]
    assert ((fit.estimates - pd.Series(TRUTH)).abs() < 3.5 * fit.std_errors).iloc[:2].all(axis=None)


def test_a_scale_that_rests_on_one_count_is_flagged(fit):
    counts = np.minimum(fit.panel.values[0], 3)
    counts[100] = 12
    wild = jaxur.fit(HiddenINAR(), counts, fixed={"alpha": 0.5, "rate": 6.0})
    assert not wild.anchored.item() and "at most one period looks fully reported" in wild.message.item()
    assert fit.anchored.tolist() == [True, True, True, False, False] and fit.message["a"] == ""


def test_girona_gives_the_published_estimates(shared):
    panel = datasets.load("hpv_catalonia", shared / "data", only="Girona", start=2010, end=2014, week_53="drop")
    fit = jaxur.fit(HiddenINAR(), panel)
    np.testing.assert_allclose(fit.estimates.iloc[0], [0.517, 1.623, 0.922, 0.327], atol=0.003)
    np.testing.assert_allclose(fit.std_errors.iloc[0], [0.228, 0.617, 0.073, 0.085], atol=0.001)
    assert fit.log_likelihood.item() == pytest.approx(-385.890115, abs=1e-5)
    assert jaxur.fit(HiddenINAR(max_count="paper"), panel).estimates["alpha"].item() == pytest.approx(0.454, abs=0.001)


def test_the_grid_widens_until_it_does_not_matter(x64):
    counts, held = simulated(60, 0, 0.5, 10, 1, 0.1)[0], {"alpha": 0.5, "rate": 10, "omega": 1, "q": 0.1}
    fit = jaxur.fit(HiddenINAR(), counts, fixed=held)
    assert fit.max_count.item() > 5 * counts.max()
    wide = jax.jit(lambda y: jaxur.inar.log_likelihood(y, **held, initial_mean=20, max_count=127))(counts)
    assert fit.log_likelihood.item() == pytest.approx(float(wide), abs=1e-6)


def test_results_match_enumeration(enumeration):
    counts, held = [1, 3, 0], {"alpha": 0.4, "rate": 0.9, "omega": 0.7, "q": 0.4}
    fit = jaxur.fit(HiddenINAR(), counts, fixed=held)
    truth = enumeration(counts, **held, initial_mean=1.5, max_count=19)
    table, residuals = fit.reconstruct(0.9, parameter_uncertainty=False), fit.pseudo_residuals()
    np.testing.assert_allclose(table["mean"], truth.posterior @ truth.x, atol=1e-9)
    np.testing.assert_allclose(table["under_reported"], truth.posterior @ truth.under, atol=1e-9)
    np.testing.assert_array_equal(table["upper"], (truth.smoothed().cumsum(axis=1) < 0.95).sum(axis=1))
    np.testing.assert_array_equal(table["viterbi"], truth.viterbi(False))
    np.testing.assert_allclose(
        residuals["residual"], [stats.norm.ppf(np.mean(truth.left_out(t))) for t in range(3)], atol=1e-8
    )

    # Two steps on, the count is Binomial(x, α²) + Poisson(λ + αλ), and a thinned report has q times both.
    def ahead(q, x=np.arange(20)):  # noqa: B008
        return np.convolve(
            truth.smoothed()[-1] @ stats.binom.pmf(x, x[:, None], q * 0.16), stats.poisson.pmf(x, q * 1.26)
        )[:20]

    second = fit.forecast_distribution(2).query("horizon == 2 and count < 20")
    np.testing.assert_allclose(second["true"], ahead(1), atol=1e-9)
    np.testing.assert_allclose(second["reported"], 0.3 * ahead(1) + 0.7 * ahead(0.4), atol=1e-9)
    drawn = fit.forecast_draws(2, draws=20_000, parameter_uncertainty=False).reported[:, 0, 1]
    assert abs(drawn.mean() - second["reported"] @ second["count"]) < 4 * stats.sem(drawn)


def test_the_mean_predictor_and_its_error(fit):
    def predictor(alpha, rate, omega, q):
        share = 1 - omega * (1 - q)
        return alpha**2 * fit.panel.values[1, -2] + share * rate * (1 + alpha)

    table, estimates = fit.predict(1).set_index("series"), fit.estimates.loc["b"].to_numpy()
    slopes = np.array([predictor(*estimates + h) - predictor(*estimates - h) for h in 1e-6 * np.eye(4)]) / 2e-6
    assert table.loc["b", "point"] == pytest.approx(predictor(*estimates))
    assert table.loc["b", "std_error"] == pytest.approx(np.sqrt(slopes @ fit.covariance.loc["b"] @ slopes))
    assert table.loc["city", ["point", "mean", "upper"]].isna().all()


def test_dynamic_forecasts_see_only_the_past(fit):
    dynamic, static = (fit["a"].rolling_forecast(2, refit=refit) for refit in (True, False))
    alone = jaxur.fit(HiddenINAR(), fit.panel.values[0, :-1]).predict(1)
    columns = ["point", "std_error", "mean", "upper"]
    np.testing.assert_allclose(dynamic[columns].iloc[-1], alone[columns].iloc[0], rtol=1e-4)
    np.testing.assert_allclose(static[columns].iloc[0], dynamic[columns].iloc[0], rtol=1e-4)
    assert static["point"].iloc[1] != dynamic["point"].iloc[1]


def test_shares_and_fatality_ratios(fit):
    groups = {"both": ["a", "b"], "with a failure": ["a", "city"]}
    shares = fit.reported_share(0.99, groups=groups).set_index("series")
    true = sum(simulated(260, row, **TRUTH)[1][~np.isnan(fit.panel.values[row])].sum() for row in (0, 1))
    assert shares.loc["both", "true_lower"] < true < shares.loc["both", "true_upper"]
    assert shares.loc["both", "reported"] == np.nansum(fit.panel.values[:2])
    assert shares.loc[["city", "with a failure"], "share"].isna().all()
    ratios = fit.fatality_ratio({"a": 10, "b": 30}, groups=groups).set_index("series")
    assert ratios.loc["both", "on_true"] == pytest.approx(40 / shares.loc["both", "true"])
    with pytest.raises(InputError, match="deaths is -1"):
        fit.fatality_ratio({"a": -1})


@pytest.mark.parametrize("kind", ["reconstruction", "pseudo_residuals", "rolling_forecast"])
def test_plots_show_the_fitted_series(fit, kind):
    figure = fit[["a", "b", "zero"]].plot(kind, level=0.9, **{"periods": 2} if kind == "rolling_forecast" else {})
    assert [title for ax in figure.axes if (title := ax.get_title("left"))] == ["a", "b"]


def test_runs_and_overdispersion_are_recovered():
    model = HiddenINAR(frequency="~ t", family="negbin", runs=True, max_count=31)
    truth = {
        "alpha": 0.5,
        "rate": 2.5,
        "frequency.intercept": 0.5,
        "frequency.t": -0.001,
        "q": 0.2,
        "psi": 0.4,
        "persistence": 0.7,
    }
    fit = jaxur.fit(model, jaxur.simulate(model, truth, length=600).panel)
    assert ((fit.estimates - pd.Series(truth)).abs() < 3.5 * fit.std_errors).all(axis=None)
    assert fit.std_errors["persistence"].item() < 0.15


def test_the_general_workflows_take_it(fit, x64):
    one = fit["a"]
    law = jaxur.distribution(one.model, one.estimates.iloc[0].to_dict(), length=260, max_count=31)
    assert jax.jit(law.log_prob)(one.panel.values[0]) == pytest.approx(one.log_likelihood.item(), abs=1e-4)
    above = np.where(np.arange(260) == 9, 32, one.panel.values[0])
    assert jax.jit(law.log_prob)(above) == -np.inf
    refits = jaxur.bootstrap(one, 12).draws[0]
    assert (np.abs(np.median(refits, axis=0) - one.estimates) < 2 * one.std_errors).all(axis=None)


def test_a_fixed_alpha_of_1_is_named(fit):
    with pytest.warns(JaxurWarning, match="1 not_finite"):
        assert "no stationary start" in jaxur.fit(HiddenINAR(), fit["a"].panel, fixed={"alpha": 1}).message.item()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"family": "gamma"}, "family"),
        ({"max_count": "big"}, "max_count"),
        ({"max_count": 10**6}, "limit"),
        ({"initial_size": 0}, "initial_size"),
    ],
)
def test_bad_settings_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        HiddenINAR(**options)
