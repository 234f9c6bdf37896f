"""The default nowcast, and what can be done with it. The fits have the shape of those in test_nowcast.py."""

import numpy as np
import pandas as pd
import pytest
from numpyro import distributions
from scipy.special import expit

import jaxur
from jaxur import ChainLadder, InputError, JaxurWarning, Triangle
from jaxur.delay.backtest import left_out, mean_scores
from jaxur.delay.ensemble import hindsight
from jaxur.delay.ensemble import mixture as ensemble
from jaxur.delay.ensemble.calibration import CHOSEN, Past, Present, calibrate, moved_draws, shared_by_strata
from jaxur.delay.ensemble.ladders import LADDERS
from jaxur.delay.ensemble.members import Roster
from jaxur.delay.ensemble.tuning import DAILY
from jaxur.delay.fitting.stoppages import report_periods, without_stoppages
from jaxur.delay.fitting.strata import Stratum, make_jobs

SHARES = np.array([0.3, 0.3, 0.15, 0.1, 0.07, 0.05, 0.03])


def cells(mean, shares=SHARES, seed=0):
    return np.random.default_rng(seed).poisson(np.asarray(mean)[..., None] * shares).astype(float)


def weekly(counts, seen=30, **options):
    return Triangle(counts, start="2024-01-01", unit="week", **options).as_of(seen)


def held_back(counts, is_open):
    """Reports that fall in a closed period come in the next open one."""
    counts, closed = counts.copy(), ~is_open(report_periods(counts.shape))
    for delay in range(counts.shape[1] - 1):
        counts[:, delay + 1] += counts[:, delay] * closed[:, delay]
    return counts * ~closed


def held(now, truth):
    lower, upper = np.quantile(now.draws[:, 0, -len(truth) :], [0.025, 0.975], axis=0)
    return (lower <= truth) & (truth <= upper)


@pytest.fixture(scope="module")
def revised():
    """Two strata and their total. The second withdraws a tenth of its cases at the last two delays."""
    counts = cells(np.outer([300, 500], np.ones(30)))
    counts[1, :, -2:] = -cells(np.full(30, 25), np.ones(2), seed=1)
    counts = np.concatenate([counts, counts.sum(axis=0, keepdims=True)])
    return counts, jaxur.nowcast(weekly(counts, names=["north", "south", "all"]), horizon=1)


def test_totals_fall_only_where_the_past_shows_revisions(revised):
    counts, now = revised
    so_far = now.triangle.reported
    assert (now.draws[:, 0, :30] >= so_far[0]).all()
    assert (now.draws[:, 1, 25] - so_far[1, 25]).mean() == pytest.approx(-50, abs=10)
    np.testing.assert_allclose(np.median(now.draws[:, :, 24:30], axis=0), counts[:, 24:].sum(axis=2), rtol=0.15)


def test_a_series_that_totals_the_others_is_counted_once(revised):
    counts, now = revised
    assert now.total("2024-07-01")["median"][0] == pytest.approx(counts[2, 26:].sum(), rel=0.05)


def test_members_and_calibration_add_up_to_the_draws(revised, tmp_path):
    _, now = revised
    members = now["north"].members()
    np.testing.assert_allclose(members.groupby("time").weight.sum(), 1)
    mixed = (members.weight * members["mean"]).groupby(members.time).sum() + now["north"].calibration().bias.to_numpy()
    np.testing.assert_allclose(mixed, now.draws[:, 0, 24:30].mean(axis=0), rtol=0.01)
    now.rolling(4).save(tmp_path / "now.jaxur")
    again = jaxur.load(tmp_path / "now.jaxur")
    pd.testing.assert_frame_equal(again.members(), now.members())
    pd.testing.assert_frame_equal(again.summary(), now.rolling(4).summary())


def test_rolling_sums_are_those_of_the_joint_draws(revised):
    _, now = revised
    sums = now.rolling(3)
    np.testing.assert_array_equal(sums.draws[:, :, 29], now.draws[:, :, 27:30].sum(axis=2))
    last = sums["north"].summary().query("horizon == 0").iloc[0]
    assert last.so_far == now.triangle.reported[0, -3:].sum()
    assert sums["north"].summary().so_far[1] == now.triangle.reported[0, :2].sum()
    assert last.upper == now["north"].total(now.times[27]).upper[0]
    with pytest.raises(InputError, match="overlap"):
        sums.total()


@pytest.mark.parametrize(("at_once", "calls"), [(1, 4), (3, 2)])
def test_a_backtest_reuses_past_nowcasts_and_equals_a_nowcast_of_that_date(monkeypatch, at_once, calls):
    """An accelerator takes several dates at once."""
    asked, ask = [], hindsight.ask_gdm
    monkeypatch.setattr(ensemble, "ask_gdm", lambda *x: (asked.append([one.date for one in x[2]]), ask(*x)))
    monkeypatch.setattr(ensemble.FitSettings, "at_once", at_once)
    triangle = weekly(cells(np.full(36, 200)), 36)
    rows = jaxur.backtest(triangle, nows=[28, 29, 30], by=None)
    assert sorted(np.concatenate(asked)) == [16, 20, 24, 28] and len(asked) == calls
    alone = [jaxur.nowcast(triangle.as_of(now)).summary()["median"][-4:] for now in (28, 29, 30)]
    np.testing.assert_array_equal(rows["median"], np.concatenate(alone))


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("unit", ["day", "week"])
@pytest.mark.parametrize(("rows", "seen", "delays"), [(1, 1, 7), (3, 3, 7), (30, 30, 1), (30, 33, 7), (30, 30, 2)])
def test_the_ladders_go_on_alone_where_the_gdm_fails(monkeypatch, unit, rows, seen, delays):
    monkeypatch.setattr(ensemble, "fit_together", lambda plan, jobs: [[Stratum("not_converged")]] * len(jobs))
    monkeypatch.setattr(hindsight, "gdm_outlooks", lambda questions, *_: [None] * len(questions))
    counts = cells(np.outer([0, 1, 300], np.ones(rows)), SHARES[:delays])
    triangle = Triangle(np.where(report_periods((rows, delays)) < seen, counts, np.nan), start="2024-01-01", unit=unit)
    with pytest.warns(JaxurWarning, match="only its chain ladders"):
        now = jaxur.nowcast(triangle, horizon=1, draws=50)
    assert (now.draws[:, :, :rows] >= triangle.reported).all() and np.isfinite(now.draws).all()
    assert not now.members().query("member.str.contains('GDM')").weight.any()
    if rows > delays:
        assert np.median(now.draws[:, 2, rows - 1]) == pytest.approx(counts[2, -1].sum(), rel=0.25)


def test_neighbours_decide_which_strata_are_fitted_together():
    triangle = weekly(cells(np.full((4, 30), 50)), names=list("abcd"))
    model = jaxur.Ensemble(neighbours=pd.DataFrame([("a", "b"), ("b", "c")]))
    groups = [(list(job.triangle.names), job.kept) for job in make_jobs(model, triangle, 0, None, None, 0)]
    assert groups == [(["a", "b"], 1), (["b", "a", "c"], 1), (["c", "b"], 1), (["d"], 1)]


def present(means, level=1e9, churn=0.0):
    """Of three rows. The first member is the GDM, whose deviation is 9."""
    means = np.outer(means, np.ones(3))
    return Present(means[0], np.full(3, 9.0), means, np.arange(len(means)) == 0, level, 1.0, np.full(3, churn), 1)


def past_of(now, arrived):
    """The members have always expected what they expect now, on ten dates a period."""
    expected = np.broadcast_to(now.means, (len(arrived), *now.means.shape))
    return Past(1 + np.arange(len(arrived)) / 10, arrived, expected, expected)


def without_past(now):
    return calibrate(now, past_of(now, np.zeros((0, 3))))


@pytest.mark.parametrize(("best", "level"), [(0, 1e9), (1, 1e9), (1, 5)])
def test_the_member_that_was_right_gets_the_weight(best, level):
    now, rng = present([100, 130], level), np.random.default_rng(0)
    found = calibrate(now, past_of(now, now.means[best] + rng.normal(0, 9, (300, 3))))
    assert (found.weights[best] > 0.99).all() and found.record.argmin() == best and list(found.scored) == [300, 300]
    draws = moved_draws(rng, rng.poisson(100, (4000, 3)), now, found)
    np.testing.assert_allclose(draws.mean(axis=0), now.means[best], rtol=0.02)


def test_small_counts_stay_with_the_gdm_until_the_past_speaks():
    assert without_past(present([5, 6, 7], level=10)).weights[0].min() > 0.95
    np.testing.assert_allclose(without_past(present([900, 900, 900])).weights, 1 / 3, rtol=1e-5)
    rng, now = np.random.default_rng(0), present([2])
    drawn = rng.poisson(2, (500, 3))
    np.testing.assert_array_equal(moved_draws(rng, drawn, now, without_past(now)), drawn)


def test_a_member_far_from_the_model_loses_weight_although_its_past_is_as_good():
    found = without_past(present(100 + 10 * CHOSEN.reach * np.array([0.0, -1, 30, np.nan])))
    np.testing.assert_allclose(found.weights[1], found.weights[0] / 2, rtol=1e-5)
    assert (found.weights[2] < 0.001).all() and not found.weights[3].any()
    assert ((found.mean > 90) & (found.mean < 100)).all()


def test_past_errors_set_the_spread_where_counts_are_withdrawn():
    now, rng = present([5], churn=1000), np.random.default_rng(0)
    now = now._replace(deviation=np.zeros(3))
    found = calibrate(now, past_of(now, rng.normal(5, 20, (300, 3))))
    draws = moved_draws(rng, np.full((40_000, 3), 5), now, found)
    errors = np.abs(draws - draws.mean(axis=0))
    # A normal law of that spread has the same mean error, and lies four deviations out only once in 16,000.
    np.testing.assert_allclose(errors.mean(axis=0), 20 * np.sqrt(2 / np.pi), rtol=0.1)
    assert (errors > 4 * 20).mean() > 0.01


@pytest.mark.parametrize("correlation", [0.0, 0.8])
def test_past_errors_set_how_far_strata_err_together(correlation):
    now, rng = present([100]), np.random.default_rng(0)
    errors = np.sqrt(correlation) * rng.normal(size=(300, 1)) + np.sqrt(1 - correlation) * rng.normal(size=(4, 300, 1))
    found = [calibrate(now, past_of(now, 100 + 20 * x * np.ones(3))) for x in errors]
    assert shared_by_strata(found) == pytest.approx(correlation, abs=0.15)


def test_members_are_chosen_and_a_users_own_is_judged_like_the_others(tmp_path):
    counts = cells(np.full(30, 2000))

    def informed(known):
        return counts[: len(known)]

    def broken(known):
        return known

    now = jaxur.nowcast(weekly(counts), jaxur.Ensemble(members=["fast GDM", ChainLadder(), informed, broken]))
    last = now.members().groupby("member", sort=False).last()
    assert list(last.index) == ["fast GDM", "ChainLadder", "informed", "broken"]
    assert last.weight["informed"] > 0.99 and last.weight["broken"] == 0 == last.relative_score["informed"]
    assert list(last.scored) == [3, 3, 27, 0]
    np.testing.assert_allclose(last["mean"][:3], 2000, rtol=0.06)
    assert now.draws[:, 0, -1].mean() == pytest.approx(counts[-1].sum(), rel=0.005)

    jaxur.nowcast(weekly(counts), jaxur.Ensemble(members=["ladder", ChainLadder(window=9)])).save(tmp_path / "n.jaxur")
    assert list(jaxur.load(tmp_path / "n.jaxur").model.members) == ["ladder", ChainLadder(window=9)]


@pytest.mark.parametrize("members", [[], ["leader"], ["ladder"] * 2, [jaxur.GLM], [jaxur.Ensemble()], {"ladder": abs}])
def test_other_members_are_refused(members):
    with pytest.raises(InputError, match="members"):
        Roster.of(jaxur.Ensemble(members=members))


@pytest.mark.filterwarnings("ignore")
def test_silent_days_may_be_holidays_with_few_cases(monkeypatch):
    monkeypatch.setattr(ensemble, "fit_together", lambda plan, jobs: [[Stratum("not_converged")]] * len(jobs))
    counts = held_back(cells(np.full(50, 400)), lambda period: period < 48)
    triangle = Triangle(counts, start="2024-01-01", unit="day").as_of(50)
    now = jaxur.nowcast(triangle, jaxur.Ensemble(members=["ladder"]))
    assert held(now, np.array([400, 400, 400])).all() and list(held(now, np.array([120, 120, 120]))) == [0, 1, 1]


def test_a_stoppage_is_spread_back_and_a_closed_weekday_is_none():
    counts = cells(np.full(30, 1000))
    stopped = held_back(counts, lambda period: (period < 20) | (period > 21))
    mended = without_stoppages(weekly(stopped).signed[0], 1)
    np.testing.assert_allclose(mended[19:22, :3], counts[19:22, :3], rtol=0.25)
    np.testing.assert_array_equal(np.nansum(mended, axis=1), weekly(stopped).reported[0])
    assert np.isnan(without_stoppages(weekly(stopped, 22).signed[0], 1)[20:]).all()
    weekdays = held_back(counts, lambda period: period % 7 < 5)
    np.testing.assert_array_equal(without_stoppages(weekdays, 7), weekdays)


@pytest.mark.parametrize("open_days", [5, 1])
@pytest.mark.parametrize("seen", [70, 71, 75])
def test_the_ladders_follow_reports_that_come_on_some_weekdays_only(open_days, seen):
    counts = held_back(cells(np.full(seen, 2000), np.r_[SHARES, np.zeros(7)]), lambda period: period % 7 < open_days)
    known = np.where(report_periods(counts.shape) < seen, counts, np.nan)
    for ladder in LADDERS.values():
        totals = np.where(np.isnan(known[-13:]), ladder.expect(known, DAILY, 13), known[-13:]).sum(axis=1)
        np.testing.assert_allclose(totals, counts[-13:].sum(axis=1), rtol=0.15)


@pytest.mark.filterwarnings("ignore:Nothing is ever reported")
def test_the_chain_ladder_covers_daily_data_without_weekend_reports():
    counts = held_back(cells(np.full(84, 200), np.r_[SHARES, 0, 0]), lambda period: period % 7 < 5)
    triangle = Triangle(counts, start="2024-01-01", unit="day")
    with pytest.warns(JaxurWarning, match="each weekday its own delays"):
        hits = [
            held(jaxur.nowcast(triangle.as_of(n), ChainLadder()), counts[n - 5 : n].sum(axis=1)) for n in range(70, 84)
        ]
    assert np.mean(hits) > 0.85


def test_the_chain_ladder_says_so_when_delay_0_is_always_empty():
    counts = cells(np.full(30, 200), np.r_[0, SHARES])
    with pytest.warns(JaxurWarning, match="nothing to scale up in the last 1 period"):
        now = jaxur.nowcast(weekly(counts), ChainLadder())
    np.testing.assert_allclose(np.quantile(now.draws[:, 0, -1], [0.1, 0.9]), 200, rtol=0.3)


@pytest.mark.parametrize("tail", [np.arange(1.0, 62) ** -2, 0.85 ** np.arange(61)])
def test_the_eventual_total_includes_the_delays_beyond_the_triangle(tail):
    counts = cells(np.full(80, 5000), tail / tail.sum())
    now = jaxur.nowcast(weekly(counts[:, :21], 80), ChainLadder())
    later = (now.eventual(60).draws - now.draws)[:, 0].sum(axis=1)
    assert np.median(later) == pytest.approx(counts[:, 21:].sum(), rel=0.35)
    assert np.quantile(later, 0.025) < counts[:, 21:].sum() < np.quantile(later, 0.975)


def test_cases_without_an_event_date_are_imputed():
    counts = cells(np.outer([1], 400 + 300 * np.sin(np.arange(30) / 3)))[0]
    lost = np.random.default_rng(1).binomial(counts.astype(int), 0.3)
    undated = np.bincount(report_periods(lost.shape).ravel(), lost.ravel())[None, :30]
    now = jaxur.nowcast(weekly(counts - lost)._with(undated=undated), ChainLadder())
    assert held(now, counts.sum(axis=1)).mean() > 0.85
    np.testing.assert_allclose(now.draws[:, 0].mean(axis=0)[:-2], counts.sum(axis=1)[:-2], rtol=0.15)


def test_covariates_of_under_reporting_are_recovered():
    rng = np.random.default_rng(0)
    staff = rng.normal(size=(6, 30))
    share, true = expit(-1 + 0.7 * staff), rng.poisson(np.outer(rng.uniform(500, 900, 6), np.linspace(1, 2, 30)))
    counts = rng.multinomial(rng.binomial(true, share), SHARES)
    model = ChainLadder(reporting=jaxur.UnderReporting(distributions.Beta(54, 146), "~ staff", between=0.1))
    now = jaxur.nowcast(weekly(counts), model, covariates={"staff": staff})
    assert now[0].effects().set_index("at")["mean"]["staff"] == pytest.approx(0.7, abs=0.07)
    np.testing.assert_allclose(now.reporting()["median"], share.ravel(), rtol=0.2)
    lower, upper = np.quantile(now.true_draws, [0.025, 0.975], axis=0)
    assert ((lower <= true) & (true <= upper)).mean() > 0.9 and (upper < 2 * true).all()


def test_a_date_that_one_model_failed_on_is_left_out_for_all_and_named():
    rows = jaxur.backtest(weekly(cells(np.full(30, 200))), {"a": ChainLadder(), "b": ChainLadder()}, by=None)
    hardest = rows.now[rows.wis.idxmax()]
    failed = (rows.model == "a") & (rows.now == hardest)
    rows.loc[failed, "wis"], rows.loc[failed, "status"] = np.nan, "not_converged"
    means = mean_scores(rows, "model")
    assert means.wis[0] == means.wis[1] and list(means.failed) == [4, 0]
    assert str(hardest.date()) in left_out(rows)
