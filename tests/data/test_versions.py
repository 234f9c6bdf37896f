"""Files of versions, against the releases from which they were written; and reports that are dated in the future."""

import io

import numpy as np
import pandas as pd
import pytest

import jaxur
from jaxur import InputError, JaxurWarning

WEEK = pd.Timedelta(7, "D")
RISING, OVERSHOOTING, FALLING = (0.8, 0.93, 0.98, 1), (1, 1.25, 1.12, 1.04, 1), (1.3, 1.15, 1.05, 1)


def releases(rng, pattern=RISING, weeks=40, level=400, first="2024-01-01", lag=0, skipped=(), late=0):
    """Every release in full. `late` of the versions revise a week long after its `pattern` has ended."""
    week, release = np.triu_indices(weeks)
    age = np.minimum(release - week, len(pattern) - 1)
    versions = rng.poisson(level, (weeks, 1)) * np.array(pattern) * rng.normal(1, 0.01, (weeks, len(pattern)))
    cases = np.rint(versions)[week, age]
    for revised in rng.integers(0, 6, late):
        cases += (week == revised) * (release >= rng.integers(weeks - 5, weeks)) * rng.choice([-3, 5])
    start = pd.Timestamp(first)
    table = pd.DataFrame(
        {"week": start + week * WEEK, "as_of": start + release * WEEK + pd.Timedelta(lag, "D"), "cases": cases}
    )
    return table[~np.isin(release, skipped)].astype({"cases": int})


def changes(table):
    return table[table.groupby("week").cases.diff() != 0]


def known(table, date):
    return table[table.as_of <= date].groupby("week").cases.last().to_numpy()


@pytest.mark.parametrize("pattern", [RISING, OVERSHOOTING, FALLING])
@pytest.mark.parametrize("level", [8, 400])
def test_changed_rows_are_not_added_up(triangle_of, rng, pattern, level):
    table = releases(rng, pattern, level=level)
    latest = known(table, table.as_of.max())
    np.testing.assert_array_equal(triangle_of(changes(table)).reported[0], latest)
    try:
        unnamed = triangle_of(changes(table).rename(columns={"as_of": "reported"}))
    except InputError as error:
        assert "cumulative" in error.arguments
    else:
        np.testing.assert_array_equal(unnamed.reported[0], latest)


@pytest.mark.parametrize("pattern", [(1.25, 1.1, 1), (0.5, 1), (1.9, 1.4, 1)])
@pytest.mark.parametrize("shown", [changes, lambda table: table])
def test_versions_in_exact_ratios_are_never_added_up_in_silence(triangle_of, rng, pattern, shown):
    table = releases(rng)
    age = ((table.as_of - table.week) // WEEK).clip(upper=len(pattern) - 1)
    table["cases"] = np.rint(table.groupby("week").cases.transform("last") * np.take(pattern, age)).astype(int)
    try:
        assert "cumulative=" in " ".join(triangle_of(shown(table).rename(columns={"as_of": "reported"})).notes)
    except InputError as error:
        assert "cumulative" in error.arguments


@pytest.mark.parametrize(("first", "lag"), [("2024-01-01", 0), ("2024-01-06", 4), ("2024-01-01", 9)])
def test_every_date_gives_the_counts_known_then(triangle_of, rng, first, lag):
    table = releases(rng, OVERSHOOTING, first=first, lag=lag, skipped=[3, 9, *range(15, 23), 30], late=4)
    triangle, short = triangle_of(changes(table)), triangle_of(changes(table), max_delay=2)
    assert triangle.max_delay < 30
    np.testing.assert_array_equal(triangle.reported[0], known(table, table.as_of.max()))
    for date in pd.date_range(table.as_of.min(), table.as_of.max(), freq="3D"):
        expected = known(table, date)
        np.testing.assert_array_equal(triangle.known_at(date).values[0], expected)
        np.testing.assert_array_equal(short.known_at(date).values[0], expected)
        np.testing.assert_array_equal(triangle.as_of(date).reported[0, : len(expected)], expected)


def test_an_unsaved_release_is_censored_and_no_pause(triangle_of, rng):
    triangle = triangle_of(changes(releases(rng, skipped=[20, 21, 37])))
    unsaved = np.isin(np.add.outer(np.arange(40), np.arange(4)), [20, 21, 37])
    np.testing.assert_array_equal(triangle.censored[0, :, :3], unsaved[:, :3])
    assert any("no release for 3 weeks" in note for note in triangle.notes) and jaxur.check(triangle).empty
    stale = triangle.as_of(22)
    assert np.isnan(stale.counts[0, 20:]).all() and np.isnan(stale.counts[0, 19, 1:]).all()
    assert stale.complete[0].tolist() == [True] * 17 + [False] * 5


def test_a_series_that_a_release_lacks_is_unknown_in_it(triangle_of, rng):
    north, south = (releases(rng).assign(place=name) for name in ("North", "South"))
    south = south[south.as_of != south.as_of.unique()[30]]
    censored = triangle_of(pd.concat([changes(north), changes(south)])).censored
    assert np.argwhere(censored).tolist() == [[1, 30, 0]]


def test_quiet_weeks_of_rare_cases_are_not_unsaved(triangle_of, reports):
    cells = reports(0.6, 80, step=7)
    totals = cells.assign(n=cells.groupby("onset").n.cumsum())[cells.n > 0]
    assert not triangle_of(totals.rename(columns={"reported": "as_of"}), cumulative=True).censored.any()


@pytest.mark.parametrize(("first", "lag"), [("2024-01-06", 4), ("2024-01-01", 2), ("2024-01-01", 9)])
def test_a_wednesdays_release_is_whole_though_others_came_later_in_their_week(triangle_of, rng, first, lag):
    table = releases(rng, first=first, lag=lag)
    table.loc[table.as_of.isin(table.as_of.unique()[[5, 17]]), "as_of"] += pd.Timedelta(2, "D")
    for date in table.as_of.unique()[[2, 6, 39]]:
        for triangle in (triangle_of(table[table.as_of <= date]), triangle_of(table)._as_read_on(date)):
            assert not triangle.pending.any()
            np.testing.assert_array_equal(triangle.reported[0], known(table, date))


def test_so_are_a_wednesdays_new_reports(triangle_of, reports):
    cells = reports(step=7)
    cells["reported"] += pd.to_timedelta(np.where(cells.reported == cells.reported.unique()[9], 4, 2), "D")
    assert triangle_of(cells).reported.sum() == cells.n.sum()


@pytest.mark.parametrize("seed", range(6))
def test_later_releases_do_not_change_what_earlier_ones_meant(triangle_of, seed):
    """Later ones come on weekends too, and sooner; they list a first zero, and a small series grows large."""
    rng, (event, release) = np.random.default_rng(seed), np.triu_indices(70)
    days, tables = pd.date_range("2024-01-01", periods=70), []
    for place, level in (("large", np.full(70, 80)), ("growing", np.where(np.arange(70) < 30, 1.5, 60))):
        cases = rng.poisson(level)[event] * np.minimum(release - event + 2, 5) // 5
        is_out = (release > 45) | ((release % 7 < 5) & (release - event >= seed % 2) & (cases > 0))
        table = pd.DataFrame({"week": days[event], "as_of": days[release], "place": place, "cases": cases})
        tables.append(changes(table[is_out & (release != rng.integers(5, 40))]))
    table = pd.concat(tables).rename(columns={"week": "date"})
    whole = triangle_of(table, max_delay=6)
    for date in days[[10, 17, 31, 38, 52]]:
        cut, past = triangle_of(table[table.as_of <= date], max_delay=6, now=date), whole._as_read_on(date)
        np.testing.assert_array_equal(past.signed, cut.signed)
        np.testing.assert_array_equal(past.censored, cut.censored)


def test_the_kind_of_a_file_is_judged_by_the_reports_until_now(triangle_of, rng):
    table = releases(rng).rename(columns={"as_of": "reported"})
    table.loc[table.reported > "2024-06-01", "cases"] //= 50
    table = table[(table.reported - table.week).dt.days < 28]
    read = triangle_of(table, now="2024-05-27")
    np.testing.assert_array_equal(read.signed, triangle_of(table[table.reported <= "2024-05-27"]).signed)
    assert any("totals known by each report date" in note for note in read.notes)
    with pytest.warns(JaxurWarning, match="later ones look like totals"):
        jaxur.read_triangle(releases(rng).rename(columns={"as_of": "reported"}), now="2024-01-07")


def test_a_past_triangle_is_that_of_the_file_cut_then(triangle_of, rng, reports):
    versions = changes(releases(rng, lag=9, skipped=[9, 15, 16, 17], late=3))
    cells = reports(30, 90, 0.9 ** np.arange(80) / 10).rename(columns={"reported": "as_of"})
    cases = cells.loc[cells.index.repeat(cells.n), ["onset", "as_of"]]
    for table in (versions, cases):
        whole, delays = triangle_of(table), set()
        for date in np.unique(table.as_of)[5::6]:
            past, cut = whole._as_read_on(pd.Timestamp(date)), triangle_of(table[table.as_of <= date])
            np.testing.assert_array_equal(past.signed, cut.signed)
            np.testing.assert_array_equal(past.censored, cut.censored)
            assert past.seen == cut.seen
            delays.add(past.max_delay)
    assert len(delays) > 3


@pytest.mark.parametrize(("step", "ahead"), [(1, [3]), (1, [30]), (1, [12, 31, 200]), (7, [35])])
@pytest.mark.parametrize("as_line_list", [False, True])
def test_reports_dated_in_the_future_do_not_move_now(triangle_of, reports, step, ahead, as_line_list):
    cells = reports(step=step)
    last = cells.reported.max()
    strays = pd.DataFrame({"onset": last, "reported": last + pd.to_timedelta(ahead, "D"), "n": 1})
    table = pd.concat([cells, strays], ignore_index=True)
    table = table.loc[table.index.repeat(table.n), ["onset", "reported"]] if as_line_list else table
    with pytest.warns(JaxurWarning, match="dated in the future.*now="):
        triangle = jaxur.read_triangle(io.StringIO(table.to_csv(index=False)))
    np.testing.assert_array_equal(triangle.counts, triangle_of(cells).counts)
    assert triangle_of(table, now=table.reported.max()).now >= table.reported.max()


def test_the_stragglers_of_an_epidemic_that_ends_are_kept(triangle_of, rng):
    for _ in range(20):
        onset = pd.Timestamp("2024-01-01") + pd.to_timedelta(rng.normal(40, 12, 600).astype(int), "D")
        cases = pd.DataFrame({"onset": onset, "reported": onset + pd.to_timedelta(rng.geometric(0.15, 600), "D")})
        assert triangle_of(cases).now == cases.reported.max()


def test_the_description_counts_a_total_once(triangle_of, reports):
    young, old = reports(), reports()
    table = pd.concat([young.assign(age="0-59"), old.assign(age="60+"), old.assign(age="00+", n=young.n + old.n)])
    assert f" {young.n.sum() + old.n.sum():,} cases" in triangle_of(table).describe()
