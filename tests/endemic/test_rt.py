"""Serial intervals, walks, patterns and `jaxur rt`. The fits share one model and length, and so their programs."""

import json
from types import SimpleNamespace

import jax
import numpy as np
import optax
import pandas as pd
import pytest
from scipy import optimize, special, stats

import jaxur
from jaxur import EndemicEpidemic, InputError
from jaxur.cli.app import run
from jaxur.data.screening.declaring import as_artefacts
from jaxur.data.walk import continued
from jaxur.endemic.rt_command import RtOptions
from jaxur.inference.problem import Problem
from jaxur.results.imputed import Completed

# One of the simulated epidemics falls so suddenly that the screening remarks on it.
pytestmark = pytest.mark.filterwarnings("ignore:A sudden, lasting change")

DAYS, INTERVAL = 132, {"mean": 5, "sd": 2.5}
CALENDAR = jaxur.Calendar.dated("2024-01-01", "day", DAYS)
WEEKDAYS = np.array([1.3, 1.2, 1.1, 1.1, 1.0, 0.7, 0.6])
R = np.exp(0.3 * np.sin(np.arange(DAYS) / 11 + 2))


def model(reporting=0.25):
    return EndemicEpidemic(reporting, epidemic="~ walk(t)", serial_interval=INTERVAL, reporting_pattern="~ weekday")


@pytest.fixture(scope="module")
def epidemics():
    """The true counts and the reports of 12 epidemics, simulated without jaxur."""
    rng, weights = np.random.default_rng(0), np.array(model().serial_interval)
    true = [np.full(12, 400)] * len(weights)
    for r in R:
        true.append(rng.poisson((1 + r * weights @ true[: -len(weights) - 1 : -1]) * rng.gamma(50, 0.02, 12)))
    true = np.array(true[len(weights) :]).T
    return true, jaxur.Panel(rng.binomial(true, 0.25 * np.resize(WEEKDAYS, DAYS)), calendar=CALENDAR)


@pytest.fixture(scope="module")
def fit(epidemics):
    return jaxur.fit(model(), epidemics[1])


def bands(table, *columns):
    return (table[name].to_numpy().reshape(table["series"].nunique(), -1) for name in columns)


def test_a_walk_follows_r_and_not_the_weekday(fit):
    estimate, lower, upper = bands(fit.reproduction_number(), "r_eff", "lower", "upper")
    assert np.sqrt(np.mean(np.log(estimate / R) ** 2)) < 0.08
    assert 0.9 < np.mean((lower < R) & (upper > R)) < 0.995
    assert fit.estimates["psi"].median() == pytest.approx(0.02, rel=0.3)
    (reporting,) = bands(fit.derived("reporting"), "estimate")
    np.testing.assert_allclose(reporting.mean(axis=1), 0.25)
    np.testing.assert_allclose(reporting[:, :7].mean(axis=0), 0.25 * WEEKDAYS, rtol=0.05)


def test_draws_of_the_walk_have_the_spread_of_its_band(fit):
    knots = fit._positions(100, 0)[:, :, fit.n_parameters :] + fit._positions(100, 0)[:, :, 1:2]
    lower, upper = bands(fit.reproduction_number(), "lower", "upper")
    ratio = knots[:, :, :43].std(axis=1) / (np.log(upper / lower)[:, 3::3] / 3.92)
    assert ratio.mean() == pytest.approx(1, abs=0.05)


def test_growth(fit):
    now, weights = fit.growth().iloc[DAYS - 1], np.array(fit.model.serial_interval)
    rate = optimize.brentq(lambda r: now["r_eff"] * weights @ np.exp(-r * np.arange(1, len(weights) + 1)) - 1, -1, 1)
    assert now["doubling_time"] == pytest.approx(np.log(2) / rate) and np.isnan(now["halving_time"])
    edge = fit.reproduction_number(2 * now["p_above_1"] - 1).iloc[DAYS - 1]
    assert edge["lower"] == pytest.approx(1)


def test_true_counts_are_covered(fit, epidemics):
    lower, upper = bands(fit.reconstruct(parameter_uncertainty=False), "lower", "upper")
    assert 0.9 < np.mean((lower <= epidemics[0]) & (epidemics[0] <= upper)) < 0.99


def test_forecasts_cover_and_widen(epidemics):
    past = jaxur.fit(model(), epidemics[1].between(end=CALENDAR.labels[128]))
    forecast = past.forecast_draws(14, draws=200)
    lower, middle, upper = np.quantile(forecast.reported, [0.025, 0.5, 0.975], axis=0)
    later = epidemics[1].values[:, 129:]
    assert np.mean((lower[:, :3] <= later) & (later <= upper[:, :3])) > 0.85
    assert (upper[:, 13] / lower[:, 13] > upper[:, 0] / lower[:, 0]).all()
    assert (middle[:, 3] < middle[:, 4]).all()  # Sunday and Monday


def test_a_forecast_damps_the_walk():
    path = jax.numpy.r_[np.zeros(99), np.ones(401)]
    ahead = jax.vmap(lambda noise: continued(noise, path, 0.1, 100))(jax.random.normal(jax.random.key(0), (400, 400)))
    ahead = np.asarray(ahead)
    assert ahead[:, 100].std() == pytest.approx(0.1, rel=0.15) and ahead[:, 100].mean() > 0.9
    assert ahead[:, -1].std() == pytest.approx(ahead[:, 250].std(), rel=0.2) and abs(ahead[:, -1].mean()) < 0.1


def test_saving(fit, tmp_path):
    fit.save(tmp_path / "fit.jaxur")
    loaded = jaxur.load(tmp_path / "fit.jaxur")
    pd.testing.assert_frame_equal(loaded.take([3]).growth(), fit.take([3]).growth())


def test_a_nowcast_widens_the_last_days_alone(fit, epidemics, tmp_path):
    pytest.importorskip("jaxur.delay")
    panel = epidemics[1][:1]
    doubt = np.exp(np.random.default_rng(0).normal(size=(200, 1, 1)) * np.r_[np.zeros(DAYS - 8), np.linspace(0, 1, 8)])
    triangle = SimpleNamespace(calendar=CALENDAR, names=panel.names, source=None, codes=None)
    jaxur.fit(model(), SimpleNamespace(draws=panel.values * doubt, triangle=triangle)).save(tmp_path / "fit.jaxur")
    uncertain = jaxur.load(tmp_path / "fit.jaxur")
    wide, narrow = (np.log(t["upper"] / t["lower"]) for t in (x.growth() for x in (uncertain[:1], fit[:1])))
    assert wide[DAYS - 1] > 2 * narrow[DAYS - 1] and wide[60] < 1.2 * narrow[60]
    assert (uncertain.reconstruct()["lower"] >= np.round(panel.values * doubt).min(axis=0)[0]).all()
    assert uncertain.std_errors["psi"].iloc[0] > fit.std_errors["psi"].iloc[0]


def test_the_draws_that_are_refitted_span_the_latest_level_evenly():
    draws = np.random.default_rng(0).poisson([5000] * 9 + [40], (2000, 1, 10)).astype(float)
    triangle = SimpleNamespace(calendar=jaxur.Calendar.numbered(10), names=["all"], source=None, codes=None)
    latest = np.sort(Completed.of(SimpleNamespace(draws=draws, triangle=triangle)).draws[:, -1])
    np.testing.assert_allclose(latest, stats.poisson.ppf(np.arange(0.025, 1, 0.05), 40), atol=2)


def test_a_pattern_that_takes_pi_above_one(epidemics):
    with pytest.raises(InputError, match=r"above 1, to 1\.\d"):
        jaxur.fit(model(0.95), epidemics[1][:1])
    with pytest.warns(jaxur.JaxurWarning, match="1 of 2"):
        mixed = jaxur.fit(model([0.25, 0.95]), epidemics[1][:2])
    assert list(mixed.succeeded) == [True, False] and "above 1" in mixed.message.iloc[1]
    with pytest.raises(InputError, match="above 1"):
        model(1)
    params = {"nu": 1, "phi": 0.5, "psi": 0, "lambda1": 1, "reporting_pattern.I(t>8)": 1}
    with pytest.raises(InputError, match="above 1"):
        jaxur.simulate(EndemicEpidemic(0.6, feedback=False, reporting_pattern="I(t > 8)"), params, length=10)


def test_a_distribution_rules_out_a_pattern_that_takes_pi_above_one():
    """The last of ten periods has π = 0.6 e^β / (0.9 + 0.1 e^β), which passes 1 at β = 0.588."""

    def law(beta, **options):
        params = {"nu": 1, "phi": 0.5, "psi": 0, "lambda1": 1, "reporting_pattern.I(t>8)": beta}
        patterned = EndemicEpidemic(0.6, feedback=False, reporting_pattern="I(t > 8)")
        return jaxur.distribution(patterned, params, length=10, **options)

    law(0.58, validate_args=True)
    with pytest.raises(InputError, match="above 1"):
        law(np.array([0.58, 0.6]), validate_args=True)
    found = jax.jit(lambda beta: law(beta, validate_args=True).log_prob(np.ones(10)))(np.array([0.58, 0.6]))
    assert np.isfinite(found[0]) and found[1] == -np.inf


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"serial_interval": [0.5, -0.1]}, "-0.1 at lag 2.*negative"),
        ({"serial_interval": [0, 0]}, "all zero"),
        ({"serial_interval": [1] * 31}, "longer than the series"),
        ({"serial_interval": (5, 2)}, "two ways"),
        ({"serial_interval": 5}, "a mean and a standard deviation"),
        ({"serial_interval": {"mean": -5, "sd": 2}}, "mean must be above 1"),
        ({"serial_interval": {"mean": "5d", "sd": 2}}, "no dates"),
        ({"serial_interval": {"mean": "5 parsecs", "sd": 2}}, "unit"),
        ({"serial_interval": [1], "approximation": "moments"}, "need the conditional filter"),
        ({"steps_per_report": 2, "approximation": "skewed"}, "one step a report"),
        ({"reporting_pattern": "~ 1"}, "no term to estimate"),
        ({"reporting_pattern": "~ walk(t)"}, "not on offer"),
    ],
)
def test_mistakes(arguments, cause):
    with pytest.raises(InputError, match=cause):
        jaxur.fit(EndemicEpidemic(0.3, **arguments), np.arange(30) % 4)


def test_the_forms_of_a_serial_interval():
    assert EndemicEpidemic(serial_interval=[1, 3, 0]).serial_interval == (0.25, 0.75)
    # From EpiEstim's discr_si(1:4, 5, 2).
    found = EndemicEpidemic(serial_interval={"mean": 5, "sd": 2}).serial_interval[:4]
    np.testing.assert_allclose(found, [0.0043, 0.0664, 0.1734, 0.2179], atol=1e-3)
    for law, weights in ("poisson", stats.poisson.pmf(range(5), 1.5)), ("geometric", stats.geom.pmf(range(1, 6), 0.4)):
        interval = EndemicEpidemic(serial_interval={"law": law, "max_lag": 5}).interval
        np.testing.assert_allclose(interval.weights({"serial_mean": 2.5}, "f4"), weights / weights.sum(), rtol=1e-5)


@pytest.mark.usefixtures("x64")
def test_the_distribution_integrates_the_walk_out():
    """Seven periods have two knots, which a grid can sum over."""
    counts, walking = np.array([40.0, 52, 47, 70, 81, 95, 88]), EndemicEpidemic(1, epidemic="walk(t)", feedback=False)
    params = {"nu": 2.0, "epidemic.intercept": 0.1, "epidemic.walk_sd": 0.08, "psi": 0.01, "lambda1": 40.0}
    steps = np.stack(np.meshgrid(*[np.linspace(-1, 1, 101)] * 2), axis=-1).reshape(-1, 2)
    paths = steps @ np.clip((np.arange(1, 7) - [[0], [3]]) / 3, 0, 1)
    means = np.column_stack([np.full(len(steps), 40), 2 + np.exp(0.1 + paths) * counts[:-1]])
    joint = stats.nbinom.logpmf(counts, 100, 100 / (100 + means)).sum(axis=1)
    joint += stats.norm.logpdf(steps, 0, 0.08 * 3**0.5).sum(axis=1)
    found = jaxur.distribution(walking, params, length=7).log_prob(counts)
    assert found == pytest.approx(special.logsumexp(joint) + 2 * np.log(0.02), abs=0.05)


@pytest.mark.usefixtures("x64")
def test_the_gradient_of_a_walk_agrees_with_differences(epidemics):
    walking, counts = EndemicEpidemic(0.25, epidemic="walk(t)", serial_interval=[1, 2]), epidemics[1].values[0, :20]
    names, at = ["nu", "epidemic.intercept", "epidemic.walk_sd", "psi", "lambda1"], np.array([9, 0.1, 0.08, 0.03, 400])

    @jax.jit
    @jax.value_and_grad
    def log_prob(x):
        return jaxur.distribution(walking, dict(zip(names, x, strict=True)), length=20).log_prob(counts)

    differences = [(log_prob(at + step)[0] - log_prob(at - step)[0]) / (2 * step.sum()) for step in np.diag(at / 1e3)]
    np.testing.assert_allclose(log_prob(at)[1], differences, rtol=1e-3)


@pytest.mark.usefixtures("x64")
def test_the_band_of_two_walks_is_that_of_the_dense_information():
    walks = EndemicEpidemic(1, "walk(t)", "walk(t)").walks._replace(memory=9)
    lags = np.arange(20)[:, None] - np.arange(20)
    decay, params = np.where((lags >= 0) & (lags < 4), 0.5**lags, 0), {"endemic.walk_sd": 1.0, "epidemic.walk_sd": 0.5}

    def means(latent, others):
        first, second = walks.paths(latent, 20).values()
        return decay @ (first + np.arange(20) * second + others[0]), np.full(20, 2.0)

    latent, others = np.zeros(14), np.zeros(1)
    band, border, _ = jax.jit(lambda: walks.curvature(means, latent, others, params))()
    slopes, extra = jax.jit(jax.jacfwd(lambda *x: means(*x)[0], (0, 1)))(latent, others)
    dense = 2 * slopes.T @ slopes - jax.jit(jax.hessian(walks.log_prior))(latent, params)
    np.testing.assert_allclose(band, np.stack([np.pad(np.diag(dense, e), (0, e)) for e in range(6)], 1), atol=1e-9)
    np.testing.assert_allclose(border, 2 * slopes.T @ extra)


@pytest.mark.usefixtures("x64")
def test_a_prior_on_reporting_sets_the_mean_of_a_path():
    path = np.repeat([0.1, 0.3], 16)
    bound = Problem.bind(EndemicEpidemic(path), np.arange(32) % 5, levels={"reporting": 0.4})
    sampled = Problem(bound.model, bound.panel, {}, ("reporting",))
    series = jax.tree.map(lambda x: x[0], sampled.cases(np.arange(1)).series)
    rates = bound.model.rates(dict.fromkeys(sampled.names, jax.numpy.array(0.1)), series)
    np.testing.assert_allclose(rates.reporting.ravel(), path / 2, rtol=1e-6)
    np.testing.assert_allclose(sampled.holding({"reporting": np.array([0.1])}).series.known["reporting"][0], path / 2)


def command(capsys, *arguments):
    assert run(["rt", *map(str, arguments), "--json"]) == 0
    return json.loads(capsys.readouterr().out)


def test_the_command_says_what_it_assumed(fit, epidemics, tmp_path, capsys):
    epidemics[1][:2].to_frame().add_prefix("region ").to_csv(tmp_path / "counts.csv")
    found = command(capsys, tmp_path / "counts.csv", "--out", tmp_path)
    assert [str(found).count(words) for words in ("π = 25%", "mean of 5 days", "is a default")] == [1, 1, 2]
    columns = ["r_eff", "lower", "upper", "p_above_1", "doubling_time"]
    expected = fit[:2].growth()[DAYS - 1 :: DAYS][columns]
    np.testing.assert_allclose(pd.read_csv(tmp_path / "rt.csv")[columns], expected, rtol=1e-4)


def test_the_command_lists_alerts(fit, epidemics, tmp_path, capsys):
    counts = epidemics[1][:2].to_frame().add_prefix("region ")
    counts.iloc[-1, 1] = 6 * counts.iloc[-7:, 1].max() + 30
    counts.to_csv(tmp_path / "counts.csv")
    alerts = command(capsys, tmp_path / "counts.csv", "--alerts")["tables"]["alerts"]
    assert [alert["series"] for alert in alerts] == [counts.columns[1]]


def test_a_given_reporting_probability_is_never_lowered(epidemics):
    model, panel, notes = RtOptions(reporting=["1"]).plan(epidemics[1])
    assert (panel.covariates["reporting"] == 1).all() and model.reporting_pattern is None
    assert "no weekday pattern" in notes[-1]


def test_a_step_that_is_declared_goes_into_reporting(epidemics):
    level = np.random.default_rng(0).poisson(np.where(np.arange(DAYS) < 70, 40, 200))
    panel = epidemics[1][:1].with_values(level)
    assert (RtOptions().plan(panel)[1].covariates["reporting"] == 0.25).all()
    assert "2024-03-11" in as_artefacts(panel).describe()
    reporting = RtOptions(repair=True).plan(panel)[1].covariates["reporting"]
    np.testing.assert_allclose(reporting[0, [65, 71]], [0.05, 0.25], rtol=0.2)


def written(counts, folder):
    pd.DataFrame({"date": CALENDAR.labels, "cases": counts}).to_csv(folder / "counts.csv", index=False)
    return folder / "counts.csv"


def test_a_dump_of_old_cases_is_left_out_on_the_users_word(epidemics, tmp_path, capsys):
    file = written(epidemics[1].values[0] * np.where(np.arange(DAYS) == 70, 12, 1), tmp_path)
    assert "--omit 2024-03-11" in command(capsys, file)["warnings"][0]
    for declared in ["--omit", "2024-03-11"], ["--repair"]:
        assert not command(capsys, file, *declared, "--out", tmp_path)["warnings"]
        assert np.abs(np.log(pd.read_csv(tmp_path / "reproduction_number.csv")["r_eff"] / R))[60:85].max() < 0.2


def test_an_outbreak_on_the_last_day_is_the_headline(tmp_path, capsys):
    counts = np.r_[np.random.default_rng(0).poisson(20, DAYS - 1), 400]
    lead, otherwise, *_ = command(capsys, written(counts, tmp_path))["findings"]
    assert lead.startswith(f"{counts[-7:].sum()} reported cases") and "falling" not in lead
    assert f"would be: {counts[-8:-1].sum()} reported cases" in otherwise and "--repair" in otherwise


def test_a_leap_from_zeros_is_fitted():
    leaps = [(213, 132, 120), (171, 120, 82), (192, 150, 106), (185, 117, 91), (2100, 1900, 2300), (900, 700, 800)]
    fit = jaxur.fit(model(0.1), jaxur.Panel(np.pad(leaps, ((0, 0), (DAYS - 3, 0))), calendar=CALENDAR))
    assert fit.succeeded.all() and (fit.growth().groupby("series")["p_above_1"].last() > 0.9).all()


def test_a_lockdown_is_a_fall_in_r(tmp_path, capsys):
    rng, weights = np.random.default_rng(0), np.array(model().serial_interval)
    true = [200] * len(weights)
    for r in np.where(np.arange(DAYS) < DAYS - 9, 1.05, 0.35):
        true.append(rng.poisson(r * weights @ true[: -len(weights) - 1 : -1]))
    (now,) = command(capsys, written(rng.binomial(true[-DAYS:], 0.25), tmp_path))["summary"]
    assert now["lower"] < 0.35 < now["upper"] < 0.6 and now["direction"] == "falling"


def test_a_few_cases_give_no_r_and_level_ones_no_pace(tmp_path, capsys):
    found = command(capsys, written(np.isin(np.arange(DAYS), [40, 128, 130, 131]) * 1, tmp_path))
    assert found["tables"]["rt"][0]["r_eff"] is None and "too few cases" in found["findings"][-1]
    found = command(capsys, written(np.random.default_rng(0).poisson(50, DAYS), tmp_path))
    assert not {"doubling_time", "halving_time"} & found["summary"][0].keys() and "would" not in str(found["findings"])


def test_an_optax_optimiser_finds_the_same_walk(fit, epidemics):
    other = jaxur.fit(model(), epidemics[1][:2], optimizer=optax.adam(0.1), max_steps=200)
    np.testing.assert_allclose(other.growth()["r_eff"], fit[:2].growth()["r_eff"], rtol=0.02)
