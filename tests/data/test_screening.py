import warnings

import numpy as np
import pandas as pd
import pytest

import jaxur
from jaxur import Calendar, JaxurWarning, Panel, Triangle
from jaxur.data.screening import screened
from jaxur.engine.archive import read_archive, write_archive
from jaxur.engine.kinds import kinds

DAY = np.arange(168)
CALENDAR = Calendar.dated("2024-01-01", "day", len(DAY))
SILENCES = {
    "weekly": (DAY % 7 != 6, "batched_reports"),
    "twice weekly": (~np.isin(DAY % 7, (2, 6)), "batched_reports"),
    "daily, then weekly": ((DAY % 7 != 6) & (DAY >= 84), "batched_reports"),
    "weekly, then daily": ((DAY % 7 != 6) & (DAY < 98), "batched_reports"),
    "fortnightly": (DAY % 14 != 13, "batched_reports"),
    "closed on two days": (np.isin(DAY % 7, (0, 1)) & (DAY > 1), "batched_reports"),
    "backlog": ((DAY >= 84) & (DAY < 94), "backlog"),
}


def gather(counts, silent):
    return np.diff(np.maximum.accumulate(np.where(silent, 0, counts.cumsum(axis=1)), axis=1), axis=1, prepend=0)


def found_at(values, day, kind):
    """The share of series with a finding of that kind that holds the day."""
    table = jaxur.check(Panel(values, None, CALENDAR))
    holds = (table.kind == kind) & (table.start <= CALENDAR.labels[day]) & (CALENDAR.labels[day] <= table.end)
    return table[holds].series.nunique() / len(values)


@pytest.mark.parametrize("level", [15, 2000])
@pytest.mark.parametrize("pattern", SILENCES)
def test_a_count_after_days_without_a_report_is_their_sum(noisy, level, pattern):
    silent, kind = SILENCES[pattern]
    true = noisy(level, 168, 20)
    reported = gather(true, silent)
    assert found_at(reported, 85, kind) == 1
    with pytest.warns(JaxurWarning, match=kind):
        panel = screened(Panel(reported, None, CALENDAR))
    later = np.s_[:, 14:]  # the first report may or may not cover the days before it
    assert (panel.unreported == silent)[later].mean() > 0.995
    assert np.array_equal(np.nan_to_num(panel.as_reported)[later], reported[later])
    assert np.nanmean(np.abs(panel.values - true)[later]) < 0.35 * level


def test_days_without_a_row_can_be_days_without_a_report(noisy):
    silent, true = SILENCES["daily, then weekly"][0], noisy(40, 168, 20)
    assert found_at(np.where(silent, np.nan, gather(true, silent)), 120, "batched_reports") >= 0.9
    assert jaxur.check(Panel(np.where(silent, np.nan, true), None, CALENDAR)).empty


@pytest.mark.parametrize(
    ("kind", "day", "change", "missing"),
    [
        ("leading_zeros", 20, lambda x: x * (DAY >= 50), 50),
        ("no_reports", 84, lambda x: x * (abs(DAY - 84) > 3), 7),
        ("no_reports", 167, lambda x: x * (DAY < 164), 4),
        ("spike", 84, lambda x: x + (DAY == 84) * 12 * x.mean().round(), 0),
        ("spike", 167, lambda x: x + (DAY == 167) * 12 * x.mean().round(), 0),
        ("step", 84, lambda x: x * np.where(DAY >= 84, 5, 1), 0),
        ("step", 40, lambda x: x * np.where(DAY >= 40, 1, 6), 0),
        ("step", 155, lambda x: x * np.where(DAY >= 155, 5, 1), 0),
        ("running_total", 84, lambda x: x.cumsum(axis=1), 0),
    ],
)
@pytest.mark.parametrize("level", [40, 3000])
def test_an_artefact_is_named_with_its_dates(noisy, level, kind, day, change, missing):
    values = change(noisy(level, 168, 20))
    assert found_at(values, day, kind) >= 0.9
    with pytest.warns(JaxurWarning, match=kind):
        assert np.median(np.isnan(screened(Panel(values, None, CALENDAR)).values).sum(axis=1)) == missing


@pytest.mark.parametrize("dispersion", [0.01, 0.1, 0.6])
def test_clean_series_are_left_alone(noisy, rng, dispersion):
    values = noisy(np.geomspace(0.2, 5000, 400), 168, 400, dispersion).astype(float)
    values[::2] = rng.binomial(values[::2].astype(int), np.array([1, 0.9, 0.9, 0.8, 0.8, 0.4, 0.3])[DAY % 7])
    values[::3][rng.random(values[::3].shape) < 0.05] = np.nan
    assert jaxur.check(Panel(values, None, CALENDAR)).series.nunique() < 4
    clean = Panel(values[200], None, CALENDAR)
    with warnings.catch_warnings(action="error"):
        assert screened(clean) is clean
    assert list(jaxur.check(clean)) == ["series", "kind", "start", "end", "advice"]


@pytest.mark.parametrize(
    "values", [[1], [0] * 30, [np.nan] * 30, [0] * 29 + [9], [0.5, 1.5] * 20, [3, np.inf] * 9, [5] * 40]
)
def test_odd_series_have_no_finding(values):
    with warnings.catch_warnings(action="error"):
        assert jaxur.check(np.array(values, float)).empty


def test_the_user_has_the_last_word_on_zeros(counts_of, noisy):
    weekly = gather(noisy(30, 168), SILENCES["weekly"][0])[0]
    panel = counts_of(pd.DataFrame({"date": CALENDAR.labels, "cases": weekly}), zeros="counts")
    assert np.array_equal(screened(panel).values[0], weekly)
    panel = counts_of("date,cases\n2024-01-01,2\n2024-01-02,0\n2024-01-03,4\n2024-01-04,0", zeros="unreported")
    assert np.array_equal(panel.values[0], [2, 2, 2, np.nan], equal_nan=True)
    assert np.array_equal(panel.extend(1).as_reported[0], [2, np.nan, 4, np.nan, np.nan], equal_nan=True)


def test_a_step_that_the_reporting_path_explains_is_no_finding(noisy):
    panel = Panel(noisy(40, 168) * np.where(DAY >= 84, 5, 1), None, CALENDAR)
    assert list(jaxur.check(panel).kind) == ["step"]
    assert jaxur.check(panel.with_covariates({"reporting": np.where(DAY >= 84, 0.5, 0.1)})).empty


def test_a_triangles_pauses_bulk_reports_and_running_totals(triangle_of, reports):
    cells = reports(60, 90, (0.4, 0.3, 0.2, 0.1))
    clean = triangle_of(cells)
    assert jaxur.check(clean).empty
    paused = cells.assign(
        reported=cells.reported.mask(cells.reported.between("2024-02-10", "2024-02-19"), pd.Timestamp("2024-02-20"))
    )
    (finding,) = jaxur.check(triangle_of(paused)).itertuples()
    assert (finding.kind, str(finding.start.date()), str(finding.end.date())) == (
        "reporting_pause",
        "2024-02-10",
        "2024-02-19",
    )
    old = pd.DataFrame(
        {"onset": pd.date_range("2024-02-01", periods=40), "reported": pd.Timestamp("2024-03-20"), "n": 20}
    )
    assert list(jaxur.check(triangle_of(pd.concat([cells, old]))).kind) == ["bulk_report"]
    assert "running_total" in list(jaxur.check(Triangle(clean.counts.cumsum(axis=2))).kind)


def test_a_fit_warns_of_leading_zeros_and_leaves_them_out(noisy):
    pytest.importorskip("jaxur.endemic")
    true = noisy(40, 104)
    with pytest.warns(JaxurWarning, match="period 0 to period 29"):
        fit = jaxur.fit(
            jaxur.EndemicEpidemic(0.25), np.r_[true * (DAY[:104] >= 30), np.where(DAY[:104] >= 30, true, np.nan)]
        )
    assert np.allclose(fit.estimates.iloc[0], fit.estimates.iloc[1])


def test_what_was_added_to_the_data_is_saved(tmp_path):
    calendar = Calendar.dated("2020-W50", "week", 3, skips_week_53=True)
    panel = Panel([4, 0, 6], None, calendar).with_unreported([False, True, False]).extend(2)
    write_archive(tmp_path / "panel.jaxur", panel, kinds())
    loaded = read_archive(tmp_path / "panel.jaxur", kinds())
    assert np.array_equal(loaded.unreported, panel.unreported) and loaded.calendar == panel.calendar
