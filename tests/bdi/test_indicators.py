import sys

import numpy as np
import pandas as pd
import pytest
from statsmodels.tsa.stattools import acf

import jaxur
from jaxur import BDI, InputError, JaxurWarning
from jaxur.bdi.variogram import decay_rate
from jaxur.cli.app import run

RAMP = np.linspace(0, 1, 260)


def simulate(transmission, reporting):
    params = {
        "transmission": transmission + 0 * RAMP,
        "removal": 1,
        "importation": 1,
        "reporting": reporting + 0 * RAMP,
    }
    return jaxur.simulate(BDI(), params, length=260, replicates=400).reported


@pytest.fixture(scope="module")
def steady():
    return simulate(0.8, 0.5)


@pytest.mark.parametrize("scale", [1, 10**9])
@pytest.mark.parametrize("gaps", [False, True])
def test_each_window_matches_a_direct_calculation(steady, scale, gaps):
    counts = steady[:2, :70] + 3 * (scale - 1)
    if gaps:
        counts[0, [5, 30, 31, 32, 33, 34, 35]] = np.nan
    for row in jaxur.indicators(counts, 20).itertuples():
        x = counts[row.series, row.time - 19 : row.time + 1]
        seen = x[~np.isnan(x)]
        if len(seen) < 15:
            assert np.isnan([row.mean, row.variance, row.autocorrelation, row.second_factorial]).all()
            continue
        factorial = (seen * (seen - 1)).mean() / seen.mean() ** 2
        expected = seen.mean(), seen.var(ddof=1), seen.std(ddof=1) / seen.mean(), factorial
        np.testing.assert_allclose(
            [row.mean, row.variance, row.coefficient_of_variation, row.second_factorial], expected
        )
        if len(seen) == 20:
            _, one, two, three = acf(x - x.min(), nlags=3)
            assert row.autocorrelation == pytest.approx(one, abs=1e-9)
            if min(one + two, two + three) > 1e-6:
                assert row.decay_rate == pytest.approx(np.log((one + two) / (two + three)))


def test_the_compiled_kernel_of_a_large_panel_gives_the_same_table(steady, monkeypatch):
    counts = steady[:150].astype(float)  # in three blocks, of which the last is not full
    counts[70, 30:45] = np.nan
    expected = jaxur.indicators(counts)
    monkeypatch.setattr(sys.modules[jaxur.indicators.__module__], "_WORTH_COMPILING", 0)
    pd.testing.assert_frame_equal(jaxur.indicators(counts), expected, rtol=1e-9)


def test_the_simulator_follows_changing_parameters():
    counts, mean = simulate(0.5 + 0.3 * RAMP, 0.2 + 0.4 * RAMP), []
    infected = 2.0
    for lam, xi in zip(0.5 + 0.3 * RAMP, 0.2 + 0.4 * RAMP, strict=True):
        level, kept = 1 / (1 - lam), np.exp(lam - 1)
        mean.append(xi * (level + (infected - level) * (1 - kept) * level))
        infected = level + (infected - level) * kept
    np.testing.assert_allclose(
        counts.reshape(400, 5, 52).mean(axis=(0, 2)), np.reshape(mean, (5, 52)).mean(axis=1), rtol=0.06
    )


def test_it_tells_transmission_from_reporting():
    names = ["mean", "second_factorial_corrected", "decay_rate"]
    for counts, expected in (
        (simulate(0.8, 0.1 + 0.4 * RAMP), ["rising", "unclear", "unclear"]),
        (simulate(0.5 + 0.4 * RAMP, 0.5), ["rising", "rising", "falling"]),
    ):
        trends = jaxur.indicators(counts).ensemble_trend(0.99).set_index("indicator").loc[names]
        assert list(trends["direction"]) == expected
        assert list(trends["depends_on_reporting"]) == [True, False, False]


def test_overlapping_windows_raise_no_false_trends(steady):
    trends = jaxur.indicators(steady).trend().query("indicator == 'mean'")
    assert 0.01 < (trends["direction"] != "unclear").mean() < 0.1


def test_the_distance_is_found_whatever_the_reporting(steady):
    thinned = np.random.default_rng(0).binomial(steady.astype(int), np.linspace(0.2, 1, 400)[:, None]).astype(float)
    thinned[::3, ::7] = np.nan
    for counts in (steady, thinned):
        row = jaxur.indicators(counts).distance(0.99, period=7).iloc[0]
        assert 0.15 / 7 < row["lower"] < 0.2 / 7 < row["upper"] < 0.25 / 7
    assert jaxur.indicators(np.random.default_rng(0).poisson(3, (50, 100))).distance()["upper"].iloc[0] == np.inf


@pytest.mark.parametrize("rate", [0.01, 0.13, 1.7])
def test_an_exact_variogram_gives_its_rate(rate):
    assert decay_rate(5 - 3 * np.exp(-rate * np.arange(1, 21))) == pytest.approx(rate, rel=0.01)


def test_the_ensembles_intervals_do_not_depend_on_the_order_of_the_series(steady):
    panel = jaxur.Panel(steady[:40], [f"s{index}" for index in range(40)])
    ours, theirs = (jaxur.indicators(each).ensemble()[["lower", "upper"]] for each in (panel, panel[::-1]))
    np.testing.assert_allclose(ours, theirs, rtol=1e-6)


def test_the_ensemble_leaves_out_and_counts_all_zero_windows(steady):
    counts = steady[:40].copy()
    counts[:5, :60] = 0
    table = jaxur.indicators(counts)
    first = table.ensemble().query("time == 51").set_index("indicator")
    singles = table.query("time == 51")["second_factorial"]
    row = first.loc["second_factorial"]
    assert (row["series_used"], row["all_zero"]) == (35, 5) and row["estimate"] == pytest.approx(singles.mean())
    assert row["upper"] - row["lower"] == pytest.approx(4 * singles.sem(), rel=0.25)
    assert f"{table['all_zero'].sum()} of" in repr(table) and "too noisy" in repr(table)
    assert "depends on reporting" in table.plot().axes[0].get_title("left")


def test_one_series_has_bands_of_the_right_width():
    counts = np.random.default_rng(0).poisson(9, 2000)
    bands = jaxur.indicators(counts, 100).bands(block=2).query("indicator == 'mean'")
    assert (bands["upper"] - bands["lower"]).mean() == pytest.approx(2 * 1.96 * 0.3, rel=0.15)


def test_bands_allow_for_a_memory_as_long_as_a_block():
    rng, counts = np.random.default_rng(0), np.zeros((100, 520), int)
    counts[:, 0] = rng.poisson(20, 100)
    for t in range(1, 520):
        counts[:, t] = rng.binomial(counts[:, t - 1], 0.9) + rng.poisson(2, 100)
    bands = jaxur.indicators(counts).bands().query("indicator == 'mean'")
    assert 0.88 < ((bands["lower"] <= 20) & (bands["upper"] >= 20)).mean() < 0.99


@pytest.mark.filterwarnings("error")
def test_bands_of_degenerate_series_stay_in_range():
    spike = np.r_[np.zeros(50), 7, np.zeros(49)]
    counts = np.array([np.zeros(100), np.full(100, 3), np.arange(100), np.full(100, np.nan), spike])
    bands = jaxur.indicators(counts, 20).bands().dropna(subset="estimate").set_index("indicator")
    assert np.isfinite(bands.loc["mean", ["lower", "upper"]]).all(axis=None)
    bands = bands.dropna(subset=["lower", "upper"], how="all")  # a band that would have no width is missing
    assert (bands.drop(["autocorrelation", "decay_rate"])["lower"] >= 0).all()
    assert (bands.loc["autocorrelation", ["lower", "upper"]].abs() <= 1).all(axis=None)


def test_bad_input(steady):
    with pytest.raises(InputError, match="shorter window"):
        jaxur.indicators(steady[:, :30])
    with pytest.raises(InputError, match="fractional"):
        jaxur.indicators(steady / 3)
    with pytest.raises(InputError, match="several series"):
        jaxur.indicators(steady[0]).distance()
    with pytest.warns(JaxurWarning, match="only 3 series"):
        jaxur.indicators(steady[:3]).distance()


def test_a_moment_fit_finds_the_rates(steady):
    fit = jaxur.fit(BDI(0.5), steady[:64])
    assert fit.succeeded.all()
    np.testing.assert_allclose(fit.estimates.median(), [0.8, 1, 1], rtol=0.2)


@pytest.mark.parametrize("series", [1, 30])
def test_the_command(steady, series, tmp_path, capsys):
    weeks = pd.date_range("2015-01-05", periods=260, freq="7D", name="week")
    pd.DataFrame(steady[:series].T.astype(int), weeks).add_prefix("region ").to_csv(tmp_path / "cases.csv")
    assert not run(["indicators", str(tmp_path / "cases.csv"), "--window", "26", "--out", str(tmp_path / "out")])
    printed = " ".join(capsys.readouterr().out.split())
    assert "too noisy" in printed and ("distance to the threshold" in printed) == (series > 1)
    written = pd.read_csv(tmp_path / "out" / "indicators.csv")
    np.testing.assert_allclose(written["mean"], jaxur.indicators(steady[:series], 26)["mean"], rtol=1e-5)


@pytest.mark.filterwarnings("ignore::jaxur.JaxurWarning")
@pytest.mark.parametrize("kind", ["sparse", "single cases", "one active series", "dies out"])
def test_too_few_cases_give_no_direction_and_no_interval_without_width(kind):
    rng = np.random.default_rng(0)
    counts = {
        "sparse": rng.poisson(0.03, (200, 208)),
        "single cases": rng.random((20, 208)) < 0.2,
        "one active series": np.r_[rng.poisson(np.linspace(1, 9, 208), (1, 208)), np.eye(208)[[5, 9]]],
        "dies out": np.c_[rng.poisson(3, (12, 100)), np.zeros((12, 108))],
    }[kind].astype(float)
    table = jaxur.indicators(counts)
    trends = pd.concat([table.trend(), table.ensemble_trend()])
    for found in trends, table.ensemble(), table.distance(last=52), jaxur.indicators(counts[:2]).bands():
        assert not (found["upper"] - found["lower"] < 1e-9).any()
    assert (trends["direction"][trends["lower"].isna()] == "unclear").all()
    if kind == "single cases":
        assert (table["second_factorial"] == 0).all()
    if kind == "one active series":
        assert table.distance(last=52)[["lower", "upper"]].isna().all(axis=None)
    if kind == "dies out":
        assert table.ensemble_trend().set_index("indicator").at["mean", "direction"] == "falling"


def test_the_quasi_likelihood_is_not_ranked_beside_a_likelihood(steady):
    pytest.importorskip("jaxur.endemic")
    quasi = jaxur.fit(BDI(0.5), steady[0], fixed={"transmission": 0.8, "removal": 1, "importation": 1})
    true = jaxur.fit(
        jaxur.EndemicEpidemic(0.5), steady[0], fixed={"nu": 1, "phi": 0.7, "kappa": 0, "psi": 0.1, "lambda1": 3}
    )
    with pytest.raises(InputError, match="BDI is fitted by a quasi-likelihood"):
        jaxur.compare([true, quasi])
    assert (jaxur.compare([quasi, quasi])["delta_aic"] == 0).all()
