import numpy as np
import pandas as pd
import pytest

import jaxur
from jaxur.results.hierarchy import hierarchy_of
from jaxur.workflows.revisions import latest_counts

pytestmark = pytest.mark.filterwarnings("ignore::jaxur.JaxurWarning")
ONE = [jaxur.PooledGrowth()]


def waves(seed, series=6, length=60):
    """Series that share a wandering growth."""
    rng, growth = np.random.default_rng(seed), np.zeros(length)
    for week in range(1, length):
        growth[week] = 0.8 * growth[week - 1] - 0.03 * growth.sum() + rng.normal(0, 0.06)
    rate = np.geomspace(50, 900, series)[:, None] * np.exp(growth.cumsum() + rng.normal(0, 0.05, (series, length)))
    return pd.DataFrame(
        rng.poisson(rate).T, pd.date_range("2023-01-07", periods=length, freq="7D"), list("abcdef")[:series]
    )


def versions(final, first_share):
    """A hub's table, in which a week's first release has only a share of its count."""
    long = final.rename_axis(index="date", columns="location").stack().rename("value").reset_index()
    first = long.assign(as_of=long["date"], value=(first_share * long["value"]).round().astype(int))
    table = pd.concat([first, long.assign(as_of=long["date"] + pd.Timedelta(weeks=1))], ignore_index=True)
    return table[table["as_of"] <= final.index[-1]]


def test_intervals_of_series_and_of_their_total_hold_and_beat_the_last_count():
    held, total_held, errors = [], [], []
    for seed in range(16):
        counts = waves(seed, length=34)
        result, later = jaxur.forecast(counts[:30], draws=200, members=ONE), counts[30:].to_numpy().T
        held.append(jaxur.score(result.reported, later)["coverage_95"])
        total = result.total().iloc[0]
        total_held.append(total["lower"] <= later.sum() <= total["upper"])
        errors.append(
            [np.abs(np.log(x / later)).mean() for x in (np.median(result.reported, 0), counts[29:30].T.values)]
        )
    assert 0.88 < np.mean(held) < 0.995 and np.mean(total_held) > 0.85
    assert np.mean(errors, axis=0)[0] < np.mean(errors, axis=0)[1]


def test_the_order_of_the_columns_changes_no_draw_and_the_seed_does():
    counts = waves(0)
    first, turned = (jaxur.forecast(frame, draws=50).reported for frame in (counts, counts.iloc[:, ::-1]))
    np.testing.assert_array_equal(first, turned[:, ::-1])
    assert (first != jaxur.forecast(counts, draws=50, seed=1).reported).mean() > 0.9


def test_districts_states_and_the_nation_add_up_in_every_draw():
    counts = waves(1)
    counts = counts.assign(north=counts[list("abc")].sum(axis=1), south=counts[list("def")].sum(axis=1))
    counts.insert(0, "nation", counts["north"] + counts["south"])
    declared = {"nation": ["north", "south"], "north": list("abc"), "south": list("def")}
    for totals in (None, declared):
        result = jaxur.forecast(counts, draws=50, members=ONE, totals=totals)
        draws = result.reported
        np.testing.assert_array_equal(draws[:, 7], draws[:, 1:4].sum(axis=1))
        np.testing.assert_array_equal(draws[:, 0], draws[:, 7] + draws[:, 8])
        assert result.total()["mean"][0] == pytest.approx(draws[:, 0].sum(axis=1).mean())
    assert result.total(end=result.times[0], series="a")["mean"][0] == pytest.approx(draws[:, 1, 0].mean())


@pytest.mark.parametrize(
    ("totals", "cause"), [({"a": ["b"], "b": ["a"]}, "part of itself"), ({"a": ["b", "b"]}, "twice")]
)
def test_an_impossible_hierarchy_is_refused(totals, cause):
    with pytest.raises(jaxur.InputError, match=cause):
        hierarchy_of(jaxur.Panel(waves(0).T.values, list("abcdef")), totals)


@pytest.mark.parametrize("counts", [[7], [0, 0], [3, np.nan, 5], [0] * 80, [0] * 60 + [1] + [0] * 9, [10**9] * 12])
def test_short_sparse_and_empty_series_get_whole_counts_with_some_doubt(counts):
    draws = jaxur.forecast(np.array(counts, float)).reported
    assert draws.shape == (1000, 1, 4) and (draws >= 0).all() and (draws % 1 == 0).all()
    lower, upper = np.quantile(draws[:, 0, 0], [0.1, 0.9])
    assert lower <= counts[-1] <= upper and draws.max() > draws.min()


def test_only_a_series_without_any_count_lacks_a_forecast():
    counts = waves(2).astype(float).assign(a=np.nan, b=0.0)
    counts.iloc[-9:, 2] = counts.iloc[:-2, 3] = np.nan
    result = jaxur.forecast(counts, draws=200)
    assert np.isnan(result.reported).any(axis=(0, 2)).tolist() == [True, *[False] * 5]
    assert (result.message != "").tolist() == [True, *[False] * 5]
    np.testing.assert_allclose(np.median(result.reported[:, 2:4, 0], axis=0), waves(2).iloc[-1, 2:4], rtol=0.3)


class Spoilt(jaxur.PooledGrowth):
    """Three times too high, and without a forecast of the first series."""

    def forecaster(self, panel, *arguments):
        values = 3 * panel.values
        values[panel.names == "a"] = np.nan
        return super().forecaster(panel.with_values(values), *arguments)


def test_a_poor_member_loses_its_weight_and_a_failed_one_is_left_out(tmp_path):
    result = jaxur.forecast(waves(3), members={"spoilt": Spoilt(), "sound": jaxur.PooledGrowth()}, draws=200)
    table = result.members.set_index("member")
    assert table.loc["spoilt", "weight"] < 0.01 and table["failed"].tolist() == [1, 0]
    assert table.loc["spoilt", "coverage_95"] < 0.5 < table.loc["sound", "coverage_95"]
    assert np.isfinite(result.reported).all()
    result.save(tmp_path / "forecast.jaxur")
    pd.testing.assert_frame_equal(jaxur.load(tmp_path / "forecast.jaxur").members, result.members)


def test_a_versioned_table_is_nowcast_first():
    final = waves(4)
    result = jaxur.forecast(versions(final, 0.7), members=ONE)
    assert result.times[0] == final.index[-1] + pd.Timedelta(weeks=1)
    np.testing.assert_allclose(np.median(result.nowcast[..., -1], axis=0), final.iloc[-1], rtol=0.03)
    known = jaxur.forecast(final, members=ONE).reported
    np.testing.assert_allclose(np.median(result.reported, axis=0), np.median(known, axis=0), rtol=0.06)


def test_uneven_revisions_widen_the_forecast():
    final = waves(5, series=1)
    shares = np.random.default_rng(0).uniform(0.5, 1, len(final))
    uneven, even = (jaxur.read_triangle(versions(final, x)) for x in (shares, 0.75))
    assert np.log(latest_counts(uneven, 1000, 0).draws[:, 0, -1]).std() == pytest.approx(np.log(shares).std(), rel=0.3)
    widths = [np.log(jaxur.forecast(x, 1, members=ONE).reported).std() for x in (uneven, even)]
    assert widths[0] > 1.1 * widths[1]


def test_members_must_be_models_of_counts():
    with pytest.raises(jaxur.InputError, match="models of counts"):
        jaxur.forecast([1, 2, 3], members=[jaxur.GDM()])


def test_a_series_without_cases_may_have_its_first_but_many_do_not_add_up_to_an_outbreak():
    few, many = (jaxur.forecast(np.zeros((series, 60)), members=ONE).reported for series in (3, 150))
    assert (np.quantile(few, 0.975, axis=0) >= 1).all() and not np.median(few, axis=0).any()
    assert many.sum(axis=1).mean() < 2


def test_a_surge_after_zeros_is_no_surer_further_ahead():
    logs = np.log1p(jaxur.forecast([0] * 60 + [3, 20, 90], members=ONE).reported[:, 0])
    assert logs[:, -1].std() > 0.9 * logs[:, 0].std()


def test_states_are_found_among_more_districts_than_there_are_weeks():
    rng, sizes = np.random.default_rng(0), [96, 53, 45, 44, 36, 26, 23, 18, 15, 14, 13, 8, 6, 2]
    districts = rng.poisson(rng.lognormal(2, 0.7, (sum(sizes), 1)) * np.exp(np.sin(np.arange(150) / 8)))
    parts = np.split(np.arange(len(districts)), np.cumsum(sizes)[:-1])
    panel = jaxur.Panel(np.vstack([districts, *(districts[rows].sum(axis=0) for rows in parts), districts.sum(axis=0)]))
    found = {row: sorted(rows) for row, rows in hierarchy_of(panel).items()}
    assert found == dict(enumerate(map(list, [*parts, range(len(districts))]), len(districts)))
