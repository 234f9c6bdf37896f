from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import jaxur
from jaxur.results.imputed import with_draws


def test_the_table_the_files_and_the_saved_forecast_hold_the_same_draws(cli, counts_file, weekly_counts):
    run = cli(
        "forecast", counts_file, "--no-r", "--horizon", 2, "--out", "out", "--save", "last.jaxur", "--report", "a.html"
    )
    assert run.code == 0 and "Members of the forecast" in run.out and "No report in 2023-12-25" in run.out
    draws = jaxur.load("last.jaxur").forecast.reported
    np.testing.assert_array_equal(draws, jaxur.forecast(weekly_counts, 2).reported)
    medians = np.quantile(draws, 0.5, axis=0, method="inverted_cdf")
    assert pd.read_csv("out/forecast.csv")["median"].tolist() == medians.ravel().tolist()
    assert pd.read_csv("out/series.csv")["next"].tolist() == medians[:, 0].tolist()


def test_an_update_needs_only_the_new_weeks_and_judges_them_all(cli, weekly_counts):
    counts = weekly_counts.copy()
    counts.iloc[-2, 1] += 90
    counts[:-2].to_csv("old.csv")
    counts[-2:].to_csv("new.csv")
    assert cli("forecast", "old.csv", "--no-r", "--save", "last.jaxur").code == 0
    assert (
        cli("forecast", "new.csv", "--no-r", "--update", "last.jaxur", "--save", "last.jaxur", "--out", ".").code == 0
    )
    assert pd.read_csv("alerts.csv")[["series", "time"]].values.tolist() == [["South", "2023-12-18"]]
    np.testing.assert_array_equal(jaxur.load("last.jaxur").panel.values, counts.T)
    refused = cli("fit", "pooled", "new.csv", "--update", "last.jaxur")
    assert refused.code == 2 and "holds no fit" in refused.err


def test_versions_are_nowcast_and_a_few_weeks_suffice(cli, weekly_counts):
    final = (10 * weekly_counts[:12]).rename_axis(columns="location").stack().rename("value").reset_index()
    first = final.assign(as_of=final["date"] + pd.Timedelta(days=6), value=final["value"] * 4 // 5)
    table = pd.concat([first, final.assign(as_of=first["as_of"] + pd.Timedelta(days=7))[:-3]])
    table.to_csv("versions.csv", index=False)
    found = cli("forecast", "versions.csv", "--no-r", "--json").json()
    np.testing.assert_allclose([row["latest"] for row in found["tables"]["series"]], final["value"][-3:], rtol=0.02)


def test_the_pooled_family_has_the_usual_commands(cli, counts_file):
    assert cli("fit", "pooled", counts_file, "--forecast", 2, "--alerts", "--out", ".", "--report", "a.html").code == 0
    assert len(pd.read_csv("forecast.csv").query("target == 'reported'")) == 6
    assert "baseline" in cli("backtest", "pooled", counts_file, "--periods", 4, "--horizon", 1).out


def test_the_page_has_the_members_and_tells_an_alert_that_goes_on(cli, weekly_counts):
    counts = weekly_counts.copy()
    counts.iloc[-2:, 1] += 150
    counts.to_csv("counts.csv")
    assert cli("forecast", "counts.csv", "--no-r", "--to", "2023-12-18", "--save", "last.jaxur").code == 0
    assert cli("forecast", "counts.csv", "--no-r", "--update", "last.jaxur", "--report", "a.html").code == 0
    page, members = Path("a.html").read_text(encoding="utf-8"), jaxur.forecast(counts, 4).members
    assert "None is new. Going on in South." in page
    assert all(f"{row.member} {row.weight:.0%}" in page for row in members.itertuples())


def test_r_is_the_weekly_growth_and_its_interval_allows_for_revisions(cli):
    """The counts grow by a tenth a week. Each first comes out a fifth too low, give or take."""
    rng, weeks = np.random.default_rng(0), pd.date_range("2024-01-06", periods=30, freq="7D")
    final = pd.DataFrame({"date": weeks, "value": rng.poisson(2000 * 1.1 ** np.arange(30))})
    first = final.assign(as_of=weeks, value=(final["value"] * np.resize([0.74, 0.86, 0.8], 30)).round())
    pd.concat([first, final.assign(as_of=weeks.shift(1))[:-1]]).to_csv("versions.csv", index=False)
    assert cli("forecast", "versions.csv", "--now", weeks[-2].date(), "--save", "last.jaxur").code == 0
    run = cli("forecast", "versions.csv", "--update", "last.jaxur", "--save", "last.jaxur", "--json")
    (row,), fit = run.json()["tables"]["series"], jaxur.load("last.jaxur").fit
    assert row["r_lower"] < 1.1 < row["r_upper"] and row["r_eff"] == pytest.approx(1.1, abs=0.03)
    central = fit._central
    drawn = central.panel.values.repeat(20, axis=0)
    drawn[:, -1] *= np.exp(stats.norm.ppf((np.arange(20) + 0.5) / 20) * np.log([0.74, 0.86, 0.8]).std())
    alone, expected = (each.growth().iloc[-1] for each in (central, with_draws(central, drawn.round())))
    assert row["r_upper"] - alone["upper"] == pytest.approx(expected["upper"] - alone["upper"], rel=0.25)
