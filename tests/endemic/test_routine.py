"""Updates, alerts and the track record."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import jaxur
from jaxur.engine.running import programs
from jaxur.results.alerts import adjusted

MODEL = jaxur.EndemicEpidemic(0.25)


@pytest.fixture(scope="module")
def panel(weeks):
    return weeks(40)


@pytest.fixture(scope="module")
def fit(panel):
    return jaxur.fit(MODEL, panel)


@pytest.fixture(scope="module")
def old(panel):
    return jaxur.fit(MODEL, panel.between(end=panel.times[99]))


def test_an_update_reaches_the_maximum_from_whole_or_new_data(panel, fit, old):
    for newer in panel, panel.between(start=panel.times[100]):
        updated = old.update(newer)
        assert updated.panel.times.equals(panel.times)
        np.testing.assert_allclose(updated.log_likelihood, fit.log_likelihood, atol=1e-3)


def test_another_year_and_a_few_more_series_compile_nothing(weeks, fit, monkeypatch):
    def routine(fit):
        return fit.forecast(4), fit.alerts(), fit.track_record(), fit.reconstruct()

    routine(fit)
    monkeypatch.setattr(programs, "Program", lambda function, *_: pytest.fail(f"{function} was compiled"))
    routine(jaxur.fit(MODEL, weeks(45, 156)))


def test_a_series_draws_do_not_depend_on_the_order_of_the_columns(panel, fit):
    def tables(fit):
        found = fit.forecast(4), fit.residuals(), fit.reconstruct(), fit.alerts(4, fdr=0.5)
        return [table.sort_values(["series", "time"], ignore_index=True) for table in found]

    turned = jaxur.fit(MODEL, panel[::-1])
    for ours, theirs in zip(tables(fit), tables(turned), strict=True):
        assert len(ours)
        pd.testing.assert_frame_equal(ours, theirs, rtol=1e-6)
    ours, theirs = (jaxur.bootstrap(each[["s1", "s2"]], 20).std_errors for each in (fit, turned))
    pd.testing.assert_frame_equal(ours, theirs, rtol=1e-6)


def test_estimates_are_a_start_also_with_gaps_and_in_another_order(panel, fit):
    start = fit.estimates[::-1].drop("s3").assign(psi=lambda table: table["psi"].mask(table.index == "s1"))
    with pytest.warns(jaxur.JaxurWarning, match="not_converged"):  # two steps suffice only from a start
        again = jaxur.fit(MODEL, panel, start=start, max_steps=2)
    np.testing.assert_allclose(again.log_likelihood[4:], fit.log_likelihood[4:], atol=1e-3)
    with pytest.raises(jaxur.InputError, match="start has rows for"):
        jaxur.fit(MODEL, panel, start=start.rename(index=str.upper))


def test_an_update_keeps_what_was_held_and_carries_a_path_on(panel):
    path, first = np.linspace(0.2, 0.3, 100), panel[:2].between(end=panel.times[99])
    held = {"nu": [15, 16], "phi": 0.4, "kappa": 0.3, "psi": 0.1, "lambda1": 50}
    old = jaxur.fit(jaxur.EndemicEpidemic(path), first, fixed=held)
    updated = old.update(panel[["s1", "s0"]])
    assert list(updated.estimates["nu"]) == [16, 15]
    np.testing.assert_array_equal(updated.panel.covariates["reporting"][0], [*path, *[0.3] * 4])
    assert (old.update(panel[:2], covariates={"reporting": 0.5}).panel.covariates["reporting"] == 0.5).all()
    with pytest.raises(jaxur.InputError, match="no fixed nu for the new series 's2'"):
        old.update(panel[:3])
    with pytest.raises(jaxur.InputError, match="same unit"):
        old.update(panel[:2].values)


def test_an_outbreak_does_not_raise_its_own_limit(panel, old):
    def alerts(size, earlier=0):
        values = panel.values.copy()
        values[0, -4:] += size
        values[0, 40:42] += earlier
        return old.update(panel.with_values(values)).alerts().query("series == 's0'")

    small, large, repeated = alerts(60), alerts(6000), alerts(60, earlier=300)
    assert list(small["time"]) == list(repeated["time"]) == list(panel.times[-4:])
    assert (small["reported"] > small["limit"]).all() and (small["limit"] > small["expected"]).all()
    np.testing.assert_allclose(large[["expected", "limit"]], small[["expected", "limit"]], rtol=1e-3)
    np.testing.assert_allclose(repeated["limit"], small["limit"], rtol=0.15)


def test_the_limit_is_the_quantile_of_the_exact_law(panel):
    values = panel.values[:2].copy()
    values[0, -1] = 90
    held = {"nu": 6, "phi": 0.5, "kappa": 0, "psi": 0.2, "lambda1": 12}
    (row,) = jaxur.fit(jaxur.EndemicEpidemic(1), values, fixed=held).alerts(fdr=0.01).itertuples()
    law = stats.nbinom(5, 5 / (5 + 6 + 0.5 * values[0, -2]))
    np.testing.assert_allclose([row.expected, row.p_value, row.q_value], [law.mean(), law.sf(89), 2 * law.sf(89)], 1e-4)
    assert row.limit == law.isf(0.01 / 2)


def test_without_outbreaks_one_period_in_twenty_has_an_alert(weeks):
    # A series with a poor fit alerts again and again, so one panel is too few to judge by.
    periods = sum(jaxur.fit(MODEL, weeks(40, seed=seed)).alerts(30)["time"].nunique() for seed in range(10))
    assert 0 < periods <= stats.binom.isf(0.01, 300, 0.05)


def test_cases_after_only_zeros_alert_and_a_series_without_a_past_says_so(panel):
    values = panel.values.copy()
    values[0], values[1, :-4] = [0] * 103 + [6], np.nan
    with pytest.warns(jaxur.JaxurWarning):
        fit = jaxur.fit(MODEL, panel.with_values(values))
    with pytest.warns(jaxur.JaxurWarning, match="'s1' cannot raise an alert"):
        assert list(fit.alerts()["series"]) == ["s0"]


def test_q_values_are_those_of_scipy():
    p_values = np.random.default_rng(0).random(50) ** 3
    np.testing.assert_allclose(adjusted(p_values), stats.false_discovery_control(p_values))


def test_the_track_record_is_held_out(panel, fit):
    record = fit.track_record(level=0.8)
    assert (record["periods"] == 26).all() and 0.76 < record["coverage"].mean() < 0.87
    values = panel.values.copy()
    values[:, -26::2] *= 9  # a fit that saw these would widen its intervals
    assert jaxur.fit(MODEL, panel.with_values(values)).track_record()["coverage"].mean() < 0.5
    pd.testing.assert_index_equal(pd.Index(record["series"]), panel.names)
