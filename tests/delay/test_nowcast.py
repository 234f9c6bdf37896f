"""Nowcasts and backtests. Most triangles have the same shape, so that they share one compiled program."""

import io
import warnings

import numpy as np
import pandas as pd
import pytest
from numpyro import distributions
from scipy import stats

import jaxur
from jaxur import GDM, GLM, ChainLadder, GLMPlus, InputError, JaxurWarning, Triangle
from jaxur.cli.app import run
from jaxur.delay.command import late_reports
from jaxur.delay.fitting import layout
from jaxur.engine.running import programs

WEEKS, HAZARDS = 30, np.array([0.25, 0.4, 0.4, 0.5, 0.5, 0.6])
SHARES = -np.diff(np.cumprod(np.r_[1, 1 - HAZARDS, 0]))
WAVE = 200 * np.exp(np.sin(np.arange(WEEKS) / 6))


def simulated(mean=WAVE, nu=HAZARDS, seed=0, phi=80.0):
    """Complete rows from NumPy's samplers, independently of jaxur's simulator."""
    rng = np.random.default_rng(seed)
    left, parts = rng.negative_binomial(100, 100 / (100 + mean)), []
    for share in np.moveaxis(np.broadcast_to(nu, (*left.shape, nu.shape[-1])), -1, 0):
        parts.append(rng.binomial(left, rng.beta(share * phi + 1e-12, (1 - share) * phi)))
        left = left - parts[-1]
    return np.stack([*parts, left], axis=-1).astype(float)


def weekly(counts, seen=WEEKS, **options):
    return Triangle(counts, start="2024-01-01", unit="week", **options).as_of(seen)


def covered(now, truth, last=4):
    lower, upper = np.quantile(now.draws[:, :, -last:], [0.025, 0.975], axis=0)
    return ((lower <= truth[..., -last:]) & (truth[..., -last:] <= upper)).mean()


@pytest.fixture(scope="module")
def now():
    return jaxur.nowcast(weekly(simulated()), GDM(reporting=0.25), horizon=2)


def test_draws_are_whole_numbers_that_keep_what_is_reported(now):
    reported = now.triangle.reported
    assert now.draws.shape == (2000, 1, WEEKS + 2) and (now.draws == np.round(now.draws)).all()
    assert (now.draws[:, :, :WEEKS] >= reported).all() and (now.draws[:, :, :-8] == reported[:, :-6]).all()
    assert (np.diff(np.log(now.draws[:, 0, [-6, -3, -1]]).std(axis=0)) > 0).all()
    assert np.corrcoef(now.draws[:, 0, -2:].T)[0, 1] > 0.3


def test_the_seed_decides_the_draws_and_later_reports_do_not(now):
    counts = simulated()
    counts[np.add.outer(np.arange(WEEKS), np.arange(7)) >= WEEKS] += 1000
    np.testing.assert_array_equal(jaxur.nowcast(weekly(counts), GDM(reporting=0.25), horizon=2).draws, now.draws)
    assert (jaxur.nowcast(weekly(counts), horizon=2, seed=1).draws != now.draws).any()


def test_the_tables_recover_the_delays_and_agree_with_the_draws(now):
    np.testing.assert_allclose(now.delay_distribution().groupby("delay")["mean"].mean(), SHARES, atol=0.02)
    np.testing.assert_allclose(now.completeness()[0].iloc[::-1][:7], np.cumsum(SHARES), atol=0.05)
    trend = now.effects().query("effect == 'trend'")["mean"][:WEEKS]
    np.testing.assert_allclose(trend, np.log(WAVE) - np.log(WAVE).mean(), atol=0.25)
    phi = now.parameters().set_index("parameter").loc["phi"]
    assert 40 < phi["median"] < 250
    assert now.check().p_value.between(0.01, 0.99).all()
    median = now.quantiles().query("target == 'reported' and quantile == 0.5").value
    np.testing.assert_allclose(median, np.median(now.draws[:, 0], axis=0), atol=1)
    assert now.total(now.times[-5])["mean"][0] == pytest.approx(now.draws[:, 0, -5:-2].sum(axis=1).mean())
    assert "2024-07-22" in repr(now)


def test_true_counts_follow_the_reporting_probability_or_its_prior(now):
    assert (now.true_draws >= now.draws).all()
    assert now.true_draws.sum() / now.draws.sum() == pytest.approx(4, rel=0.02)
    prior = jaxur.nowcast(now.triangle, GDM(reporting=distributions.Beta(20, 60)))
    implied = prior.draws.sum(axis=(1, 2)) / prior.true_draws.sum(axis=(1, 2))
    np.testing.assert_allclose(np.quantile(implied, [0.1, 0.9]), stats.beta.ppf([0.1, 0.9], 20, 60), rtol=0.04)


def test_every_plot_draws(now):
    for figure in (now.plot(), now.plot_delays(), now.plot_effects(), now.plot_checks()):
        figure.savefig(io.BytesIO(), format="raw", dpi=20)
        assert all(ax.has_data() for ax in figure.axes)


def test_intervals_are_calibrated_on_simulated_strata():
    counts = simulated(np.outer(np.geomspace(0.03, 30, 8), WAVE), seed=1)
    assert covered(jaxur.nowcast(weekly(counts)), counts.sum(axis=2)) >= 0.85


def test_ordinary_trouble_in_one_stratum_leaves_all_of_them_sensible():
    counts = np.stack([simulated(seed=seed) for seed in range(7)])
    counts[0] = simulated(nu=np.r_[0.0, HAZARDS[1:]])
    counts[1] = 0
    counts[2, :12] = 0
    counts[3, -8:] = 0
    counts[4, 27, 2] = -15
    counts[5] *= 10_000
    counts[6] = np.nan
    with pytest.warns(JaxurWarning, match="1 of 7 series have the status 'no_reports'"):
        now = jaxur.nowcast(weekly(counts))
    assert list(now.status) == ["converged"] * 6 + ["no_reports"] and np.isnan(now.draws[:, 6]).all()
    assert (now.draws[:, :6] >= now.triangle.reported[:6]).all()
    median, upper = np.quantile(now.draws[:, :, -1], [0.5, 0.975], axis=0)
    assert (median[[1, 3]] == 0).all() and (upper[[1, 3]] < 10).all()
    # The last week has a quarter of its cases, so only the weeks before it can be held to their totals.
    np.testing.assert_allclose(median[[0, 2, 4, 5]] / [1, 1, 1, 10_000], WAVE[-1], rtol=0.4)
    truth = counts[[0, 2, 4, 5]].sum(axis=2)
    np.testing.assert_allclose(np.median(now.draws[:, [0, 2, 4, 5], -7:-2].sum(axis=2), 0), truth[:, -7:-2].sum(1), 0.1)
    assert covered(now[[0, 2, 4, 5]], truth) >= 14 / 16


def test_reports_of_a_week_that_is_partly_over_bound_the_totals():
    week, delay = np.indices((WEEKS, 7)).reshape(2, -1)
    first = pd.Timestamp("2024-01-01") + pd.to_timedelta(7 * week, "D")
    table = pd.DataFrame({"onset": first, "report": first + pd.to_timedelta(7 * delay, "D"), "n": simulated().ravel()})
    # Reports come on all weekdays, or else a Monday's would complete their week.
    table["report"] += pd.to_timedelta(week % 7 * (week + delay < WEEKS - 1), "D")
    table.loc[7 * (WEEKS - 2) + 1, "n"] *= 12
    with warnings.catch_warnings(action="ignore", category=JaxurWarning):
        triangle = jaxur.read_triangle(
            table, reference="onset", report="report", count="n", unit="week", max_delay=6, now="2024-07-24"
        )
    assert triangle.pending.max() > 200
    for model in (GDM(), ChainLadder()):
        assert (jaxur.nowcast(triangle, model).draws >= triangle.reported + triangle.pending).all()


def test_a_young_daily_outbreak_with_closed_sundays_and_a_holiday():
    days, delays = np.arange(21)[:, None], np.arange(28)
    closed = ((days + delays) % 7 == 6) | (days + delays == 9)
    counts = simulated(np.tile(6 * 1.1 ** days[:, 0], (3, 1)), np.where(closed, 0.0, 0.3))
    triangle = Triangle(counts, start="2024-01-01", unit="day").as_of(21)
    with pytest.warns(JaxurWarning, match="delays 21 to 28"):
        now = jaxur.nowcast(triangle, GDM(holidays=["2024-01-10"], pooled=True))
    assert covered(now, counts.sum(axis=2), last=7) >= 0.85
    assert now.total()["median"][0] == pytest.approx(counts.sum(), rel=0.15)
    effects = now[0].effects().set_index(["effect", "at"])["upper"]
    assert effects["delay.weekday", "Sunday"] < -1 and effects["delay.holiday", "holiday"] < 0
    assert np.corrcoef(now.draws[:, :, -3:].sum(axis=2).T)[0, 1] > 0.2


@pytest.mark.parametrize("model", [GLM(trend="spline", drift=None), GLMPlus(trend="spline", drift=None, delays=2)])
def test_the_glms_find_the_totals(model):
    counts = simulated()
    now = jaxur.nowcast(weekly(counts), model)
    np.testing.assert_allclose(np.median(now.draws[:, 0, -4:], axis=0), counts.sum(axis=1)[-4:], rtol=0.3)
    assert now.check().set_index("statistic").p_value["mean of totals"] == pytest.approx(0.5, abs=0.45)


def test_covariates_are_recovered_and_laplace_agrees_with_nuts():
    rain = np.random.default_rng(2).normal(size=WEEKS)
    counts = simulated(150 * np.exp(0.5 * rain), 1 / (1 + np.exp(np.outer(0.4 * rain, np.ones(2)))), phi=1e9)
    model = GDM(trend=None, drift=None, multinomial=True, incidence="~ rain", delay="~ rain")
    laplace, nuts = (
        jaxur.nowcast(weekly(counts), model, covariates={"rain": rain}, method=method, chains=2, warmup=100)
        for method in ("laplace", "nuts")
    )
    np.testing.assert_allclose(nuts.effects().query("at == 'rain'")["mean"], [0.5, -0.4], atol=0.08)
    assert nuts.diagnostics.r_hat.max() < 1.05 and nuts.status[0] == "converged"
    ends = [np.quantile(now.draws[:, 0, -2:], [0.025, 0.975], axis=0) for now in (laplace, nuts)]
    assert (np.abs(ends[0] - ends[1]) < 0.15 * (ends[1][1] - ends[1][0])).all()


def test_the_chain_ladder_has_the_classical_estimates():
    triangle = weekly(simulated(20 * WAVE, phi=1e9))
    filled = np.cumsum(triangle.counts[0], axis=1)
    for delay in range(1, 7):
        filled[-delay:, delay] = (
            filled[-delay:, delay - 1] * filled[:-delay, delay].sum() / filled[:-delay, delay - 1].sum()
        )
    now = jaxur.nowcast(triangle, ChainLadder(overdispersed=False))
    np.testing.assert_allclose(now.draws[:, 0].mean(axis=0), filled[:, -1], rtol=0.005)
    assert now.draws[:, 0, -1].var() == pytest.approx(filled[-1, -1] * (1 / SHARES[0] - 1), rel=0.2)


def test_completeness_corrects_the_current_reproduction_number():
    pytest.importorskip("jaxur.endemic")
    rates = {"nu": 150, "phi": 0.9, "psi": 0.002, "lambda1": 400}
    model = jaxur.EndemicEpidemic(reporting=0.5, feedback=False)
    totals = jaxur.simulate(model, rates, length=WEEKS, replicates=1, seed=0).reported[0]
    now = jaxur.nowcast(weekly(np.random.default_rng(0).multinomial(totals.astype(int), SHARES)))

    def current_r(reporting, counts):
        model = jaxur.EndemicEpidemic(reporting=reporting, epidemic="~ t", feedback=False)
        return jaxur.fit(model, counts).reproduction_number().r_eff.iloc[-1]

    constant = np.full(WEEKS, 0.5)  # as a path, so that the three fits share their programs
    in_hindsight = current_r(constant, totals)
    corrected, naive = current_r(0.5 * now.completeness(), now.reported), current_r(constant, now.reported)
    assert corrected == pytest.approx(in_hindsight, abs=0.07) and abs(corrected - in_hindsight) < abs(
        naive - in_hindsight
    )


def test_a_backtest_scores_each_date_against_the_complete_totals():
    counts = simulated(np.r_[WAVE, WAVE[-1] * np.ones(6)])
    triangle, models = weekly(counts, 36), [GDM(), ChainLadder()]
    with pytest.warns(JaxurWarning, match="2 of 20 predictions are not scored"):
        rows = jaxur.backtest(triangle, models, nows=[26, "2024-07-28"], horizon=1, by=None)
    np.testing.assert_array_equal(rows.truth, counts.sum(axis=1)[triangle.times.get_indexer(rows.time)])
    alone = jaxur.nowcast(triangle.as_of(26), horizon=1).summary().tail(5)
    np.testing.assert_allclose(rows.query("model == 'GDM'")["median"][:5], alone["median"], rtol=0.05)
    table = jaxur.backtest(triangle, ChainLadder())
    assert list(table.horizon) == [-3, -2, -1, 0] and not table.failed.any()
    np.testing.assert_allclose(
        table.wis, jaxur.backtest(triangle, ChainLadder(), by=None).groupby("horizon").wis.mean()
    )


def test_fits_under_vmap_equal_those_made_alone():
    triangle = weekly(simulated(np.outer([1, 0.1, 5], WAVE)))
    model = GLM(trend="spline", drift=None)
    alone, together = (jaxur.nowcast(triangle, model, chunk_size=size).effects() for size in (1, 2))
    np.testing.assert_allclose(together["mean"], alone["mean"], atol=1e-4)


def test_the_commands_write_their_tables(tmp_path):
    table = weekly(simulated()).to_frame()
    table["report"] = table.time + pd.to_timedelta(7 * table.delay, "D")
    table[["time", "report", "count"]].to_csv(file := tmp_path / "cases.csv", index=False)
    flags = [str(file), "--reference", "time", "--report-date", "report", "--max-delay", "6", "--out"]
    for command, *more in (["nowcast", "--reporting", "0.5"], ["backtest", "--at", "2024-05-19"]):
        assert run([command, *flags, str(tmp_path / command), *more]) == 0
    written = pd.read_csv(tmp_path / "nowcast" / "nowcast.csv").query("target == 'reported'")
    direct = jaxur.nowcast(jaxur.read_triangle(file, reference="time", report="report", max_delay=6)).summary()
    np.testing.assert_allclose(written[["median", "upper"]], direct[["median", "upper"]][-len(written) :], rtol=0.03)
    assert set(pd.read_csv(tmp_path / "backtest" / "scores.csv").model) == {"gdm", "chain-ladder"}


def test_the_command_line_learns_what_under_reporting_changes_with(tmp_path, capsys):
    rng, weeks = np.random.default_rng(0), pd.date_range("2024-01-01", periods=30, freq="7D")
    staff = rng.normal(size=(6, 30))
    share = 1 / (1 + np.exp(1 - 0.7 * staff))
    counts = rng.poisson(900 * share[..., None] * [0.6, 0.3, 0.1])
    jaxur.Triangle(counts, weeks[0], "week", list("abcdef")).as_of(30).to_frame().to_csv(
        tmp_path / "in.csv", index=False
    )
    places = pd.MultiIndex.from_product([list("abcdef"), weeks], names=["series", "week"])
    pd.DataFrame({"staff": staff.ravel()}, places)[::-1].to_csv(tmp_path / "staff.csv")
    command = ["nowcast", str(tmp_path / "in.csv"), "--reference", "time", "--delay", "delay", "--series", "series"]
    command += ["--unit", "week", "--model", "chain-ladder", "--reporting-formula", "~ staff", "--covariate", "staff"]
    command += ["--covariate-file", str(tmp_path / "staff.csv"), "--save", str(tmp_path / "now.jaxur")]
    assert run(command) != 0 and "--under-reporting" in capsys.readouterr().err
    assert run([*command, "--under-reporting", "Beta(54, 146)"]) == 0
    np.testing.assert_allclose(jaxur.load(tmp_path / "now.jaxur").reporting()["median"], share.ravel(), rtol=0.2)


def test_the_demonstration_is_nearer_the_truth_than_the_reports():
    shown = late_reports(0).shown
    assert (shown["median"] - shown.truth).abs().sum() < (shown.so_far - shown.truth).abs().sum() / 3


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda x: jaxur.nowcast(x, method="mcmc"), "'laplace' or 'nuts'"),
        (lambda x: jaxur.nowcast(x, GDM), "model must be"),
        (lambda x: jaxur.nowcast(x, horizon=-1), "horizon must be"),
        (lambda x: jaxur.nowcast(x.to_frame()), "read_triangle"),
        (lambda x: jaxur.nowcast(x, GDM(reporting=4.3)), "probability"),
        (lambda x: jaxur.nowcast(x, GDM(weekday=True)), "daily data"),
        (lambda x: jaxur.nowcast(x, GDM(incidence="~ rain")), "rain"),
        (lambda x: GDM(trend="linear"), "trend is 'linear'"),
        (lambda x: jaxur.backtest(x, nows=[WEEKS]), "nothing to score"),
        (lambda x: jaxur.backtest(x, by="week"), "by is 'week'"),
    ],
)
def test_bad_arguments_are_named(call, message):
    with pytest.raises(InputError, match=message):
        call(weekly(simulated()))


@pytest.mark.filterwarnings("ignore:No period is old enough")
def test_a_young_triangle_grows_by_a_year_and_a_few_strata_without_compiling(monkeypatch):
    counts = simulated(np.full((3, 64), 200.0))
    jaxur.nowcast(weekly(counts[:1], 4))
    monkeypatch.setattr(programs, "Program", lambda function, *_: pytest.fail(f"{function} was compiled"))
    for seen in 12, 33, 64:
        assert covered(jaxur.nowcast(weekly(counts, seen), GDM()), counts[:, :seen].sum(axis=2)) > 0.7


def test_the_draws_do_not_depend_on_the_padding(monkeypatch):
    triangle = weekly(simulated(), 12)
    roomy = jaxur.nowcast(triangle, GDM()).draws
    monkeypatch.setattr(layout, "_ROOM_TO_GROW", 0)
    monkeypatch.setattr(layout, "_STEP", 3)
    tight = jaxur.nowcast(triangle, GDM()).draws
    assert roomy[:, 0, -1].std() > 5 and (roomy == tight)[:, 0, -1].mean() > 0.99
