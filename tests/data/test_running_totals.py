import numpy as np
import pandas as pd
import pytest

import jaxur
from jaxur import InputError


def dated(values, names=None, step="D"):
    frame = pd.DataFrame(np.atleast_2d(values).T, columns=names or [f"s{n}" for n in range(len(values))])
    return frame.assign(date=pd.date_range("2024-01-01", periods=len(frame), freq=step))


def snapshots(cells, first=0):
    totals = cells.assign(value=cells.groupby("onset").n.cumsum())
    wide = totals.pivot(index="onset", columns="reported", values="value").ffill(axis=1).iloc[:, first:]
    return wide.stack().dropna().astype(int).rename("value").reset_index().set_axis(["date", "as_of", "value"], axis=1)


@pytest.mark.parametrize("level", [0.7, 5, 60, 20_000])
@pytest.mark.parametrize(("length", "series"), [(40, 1), (30, 5), (400, 2), (60, 220)])
def test_running_totals_are_differenced_or_refused(counts_of, noisy, level, length, series):
    new = noisy(level, length, series)
    table = dated(new.cumsum(axis=1))
    try:
        assert np.array_equal(counts_of(table).values, new)
    except InputError as error:
        assert "cumulative" in error.arguments
    assert np.array_equal(counts_of(table, cumulative=True).values, new)
    assert np.array_equal(counts_of(table, cumulative=False).values, new.cumsum(axis=1))


@pytest.mark.parametrize("growth", [0, 0.028])
@pytest.mark.parametrize("day", [40, 81])
def test_a_recount_is_asked_about_and_changes_no_other_day(counts_of, rng, growth, day):
    new = rng.poisson(70 * np.exp(growth * np.arange(84)))
    totals = new.cumsum()
    totals[day:] -= totals[day] // 10
    table = dated([totals])
    with pytest.raises(InputError, match="cumulative"):
        counts_of(table)
    with pytest.warns(jaxur.JaxurWarning, match=f"{table.date[day]:%F}. A recount"):
        panel = jaxur.read_counts(table, cumulative=True)
    assert np.array_equal(panel.values[0], np.where(np.arange(84) == day, np.nan, new), equal_nan=True)
    assert counts_of(table, cumulative=True, negative="earlier").values.sum() == totals[-1]


@pytest.mark.parametrize("weekdays", [[0, 3], [0, 2, 4], [0, 1, 2, 3, 4]])
@pytest.mark.parametrize("filler", [np.nan, 0, "no row"])
def test_totals_on_some_days_only_keep_every_case(counts_of, noisy, weekdays, filler):
    new = noisy(30, 120)
    table = dated(new.cumsum(axis=1))
    given = table.date.dt.day_of_week.isin(weekdays)
    table = table[given] if filler == "no row" else table.assign(s0=table.s0.where(given, filler))
    panel = counts_of(table, cumulative=True)
    assert np.array_equal(panel.as_reported[0, given], np.diff(new.cumsum()[given], prepend=0))
    assert np.array_equal(panel.unreported[0], ~given)
    try:
        assert np.array_equal(counts_of(table).values, panel.values)
    except InputError as error:
        assert "cumulative" in error.arguments


@pytest.mark.parametrize("series", [1, 5])
def test_sparse_counts_that_seldom_fall_are_new_cases(counts_of, rng, series):
    for level in np.geomspace(0.05, 0.6, 6):
        new = rng.poisson(level, (series, 250))
        table = dated(new).melt("date", var_name="region", value_name="cases")
        for rows in (table, table[table.cases > 0]):
            assert np.nansum(counts_of(rows).values) == new.sum()
    assert counts_of(dated([[0] * 30 + [1] * 14 + [2] * 9 + [3, 3, 4]])).values.sum() == 42


def test_the_rise_across_a_gap_in_the_totals_is_kept(counts_of, noisy):
    new = noisy(30, 152)
    table = dated(new.cumsum(axis=1))
    panel = counts_of(table[table.date.dt.day_of_week < 5])
    assert panel.values.sum() == new.sum() and panel.as_reported[0, 7] == new[0, 5:8].sum()


def test_a_short_window_is_judged_by_the_whole_file(counts_of, noisy):
    new = noisy(30, 150)
    assert np.array_equal(
        counts_of(dated(new.cumsum(axis=1)), start="2024-03-01", end="2024-03-05").values, new[:, 60:65]
    )


@pytest.mark.parametrize("name", ["cum_cases", "CumulativeCases", "casos acumulados", "Fälle kumuliert"])
def test_a_name_settles_a_short_running_total(counts_of, name):
    assert counts_of(dated([[3, 7, 8, 15]], [name])).values.tolist() == [[3, 4, 1, 7]]


@pytest.mark.parametrize("change", [lambda x: x.cumsum() + 5000, lambda x: x.reshape(3, 52).cumsum(axis=1).ravel()])
def test_totals_that_begin_midway_or_anew_each_year_are_refused(counts_of, noisy, change):
    with pytest.raises(InputError, match="cumulative"):
        counts_of(dated([change(noisy(30, 156)[0])], step="7D"))


@pytest.mark.parametrize("level", [50, 2000])
def test_totals_that_happen_to_be_as_rough_as_counts_are_not_taken_for_them(counts_of, noisy, rng, level):
    for new in noisy(level, 156, 15, dispersion=0.03):
        yearly = dated([new.reshape(3, 52).cumsum(axis=1).ravel()], step="7D")
        for table in yearly, dated([new[:80].cumsum()])[rng.random(80) < 0.55]:
            try:
                assert np.nansum(counts_of(table).values) == table.s0.iloc[-1]
            except InputError as error:
                assert "cumulative" in error.arguments


def test_new_cases_beside_their_running_total_are_refused(counts_of, noisy):
    new = noisy(30, 100)[0]
    table = dated([new, new.cumsum()], ["cases", "so far"])
    with pytest.raises(InputError, match="'so far' holds running totals"):
        counts_of(table)
    assert counts_of(table, only="cases").values.sum() == new.sum()


@pytest.mark.parametrize(
    ("start", "growth", "length"), [(2, 0.2, 40), (500, 0.06, 60), (1e5, 0.02, 90), (5, 0.03, 200)]
)
def test_growing_epidemics_are_no_running_totals(counts_of, rng, start, growth, length):
    new = rng.poisson(start * np.exp(growth * np.arange(length)), (5, length))
    panel = counts_of(dated(new))
    assert np.array_equal(panel.values, new) and jaxur.check(panel).empty


@pytest.mark.parametrize("level", [1, 6, 80, 50_000])
@pytest.mark.parametrize("shares", [(0.45, 0.3, 0.15, 0.1), (0.8, 0.2), (0.05, 0.1, 0.3, 0.3, 0.15, 0.1), (0.25,) * 4])
def test_a_triangle_of_totals_is_told_from_one_of_new_reports(triangle_of, reports, level, shares):
    cells = reports(level, 60, shares)
    totals = cells.assign(n=cells.groupby("onset").n.cumsum())
    for table in (cells, cells[cells.n > 0]):
        assert triangle_of(table).reported.sum() == cells.n.sum()
    on_change = [totals[cells.n > 0]] if level * len(shares) > 2 else []  # or too few events have two rows
    for table in (totals, totals.sample(frac=1, random_state=0), *on_change):
        try:
            assert triangle_of(table).reported.sum() == cells.n.sum()
        except InputError as error:
            assert "cumulative" in error.arguments
    assert triangle_of(totals, cumulative=False).reported.sum() == totals.n.sum()


@pytest.mark.parametrize("label", ["as_of", "published"])
@pytest.mark.parametrize(("level", "length"), [(3, 20), (200, 12), (200, 70)])
def test_snapshots_give_the_reports_behind_them(triangle_of, reports, label, level, length):
    cells = reports(level, length, step=7)
    triangle = triangle_of(snapshots(cells).rename(columns={"as_of": label}))
    assert np.array_equal(triangle.counts, triangle_of(cells).counts, equal_nan=True)


def test_a_hubs_versioned_target_data_are_a_triangle(triangle_of, counts_of, reports):
    states = {code: reports(level, 40, start="2023-10-07", step=7) for code, level in (("06", 300), ("36", 90))}
    states["US"] = states["06"].assign(n=states["06"].n + states["36"].n)
    table = pd.concat(snapshots(cells, first=15).assign(location=code) for code, cells in states.items())
    table = table.rename(columns={"date": "target_end_date", "value": "observation"})
    table = table.assign(target="wk inc flu hosp", weekly_rate=table.observation / 39.1)
    table["as_of"] += pd.Timedelta(4, "D")
    triangle = triangle_of(table)
    assert list(triangle.names) == ["06", "36", "US"] and triangle.counted_once.tolist() == [False, False, True]
    assert triangle.reported.sum(axis=1).tolist() == [cells.n.sum() for cells in states.values()]
    assert triangle.calendar.last_days(len(triangle.times) - 1) == table.target_end_date.max()
    assert (triangle.first_timed, triangle.max_delay) == (15, 4)
    assert set(jaxur.check(triangle).kind) == {"unknown_delays"}
    with pytest.warns(jaxur.JaxurWarning, match="first snapshot"):
        timed = jaxur.data.screening.screened(triangle)
    assert np.array_equal(timed.counts[0, :-4, 1:], states["06"].n.to_numpy()[60:144].reshape(-1, 4))
    assert np.array_equal(counts_of(table, time="target_end_date").values, triangle.reported)
    both = pd.concat([table, table.assign(target="wk inc flu prop ed visits", observation=0.013)])
    assert triangle_of(both, only="wk inc flu hosp").reported.sum() == triangle.reported.sum()
