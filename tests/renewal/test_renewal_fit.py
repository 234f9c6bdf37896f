import re
import warnings

import numpy as np
import optax
import pandas as pd
import pytest

import jaxur
from jaxur.cli.app import run
from jaxur.renewal.command import StreamsPlan

INNER = slice(10, -10)


def errors(table, true, days=INNER):
    """The RMSE on the log scale, and the coverage."""
    centre, lower, upper = (table.pivot(index="time", columns="series", values=x)[days] for x in table.columns[2:5])
    true = true.reindex(centre.index)
    return np.sqrt((np.log(centre / true) ** 2).to_numpy().mean()), (
        (lower <= true) & (true <= upper)
    ).to_numpy().mean()


def assert_recovers(fit, truth):
    found = (
        (fit.reproduction_number(), truth.r),
        (fit.infections(), truth.infections),
        (fit.reporting("cases"), truth.share),
    )
    for (table, true), limit in zip(found, (0.05, 0.12, 0.12), strict=True):
        error, coverage = errors(table, true)
        assert error < limit and coverage > 0.85


def test_two_streams_tell_more_testing_from_more_spread(fit, truth):
    assert_recovers(fit, truth)
    assert list(fit.reproduction_number()) == ["series", "time", "r_eff", "lower", "upper"]
    assert list(fit.infections()) == list(fit.reporting("deaths")) == ["series", "time", "median", "lower", "upper"]
    np.testing.assert_allclose(fit.estimates["cases.sunday"], np.log(0.6 / 1.3), atol=0.15)
    assert fit.disagreements().empty


def test_the_last_days_are_wider_and_marked(fit):
    table = fit["a"].growth()
    width = np.log(table["upper"] / table["lower"])
    assert width.iloc[-1] > 1.3 * width[INNER].mean()
    assert table["mostly_prior"].tolist() == [False] * 97 + [True] * 3


def test_severity_is_dated_by_infection(fit, truth):
    true = truth.fatality / truth.share.shift(-3)
    assert errors(fit.severity("deaths", "cases"), true)[0] < 0.12
    overall = (truth.infections * truth.fatality).sum() / (truth.infections * truth.share.shift(-3).ffill()).sum()
    np.testing.assert_allclose(fit.severity("deaths", "cases", overall=True)["median"], overall, rtol=0.12)


def test_without_a_known_share_the_level_is_relative(model_of, truth):
    fit = jaxur.fit(model_of(None), truth.data)
    assert errors(fit.reproduction_number(), truth.r)[0] < 0.05
    assert (fit.infections()["scale"] == "relative").all() and fit.estimates["deaths.reporting"].isna().all()
    assert fit.determined().set_index("quantity").loc["level of infections", "source"] == "nothing"


def test_a_prior_on_the_share_widens_the_infections_and_not_r(fit, model_of, truth):
    vague = jaxur.fit(model_of({"mean": truth.fatality, "sd": truth.fatality / 3}), truth.data)
    width, narrow = (np.log(x.infections().eval("upper / lower")).median() / 3.92 for x in (vague, fit))
    assert np.sqrt(width**2 - narrow**2) == pytest.approx(np.sqrt(np.log1p(1 / 9)), rel=0.1)
    np.testing.assert_allclose(vague.reproduction_number()["upper"], fit.reproduction_number()["upper"], rtol=0.02)


def test_an_uncertain_generation_time_widens_r_where_it_is_far_from_1(model_of, truth):
    law = {"mean": 3.3, "sd": 1.4}
    sure, unsure = (
        jaxur.fit(model_of(generation_time=x), truth.data).reproduction_number() for x in (law, law | {"mean_se": 1})
    )
    np.testing.assert_allclose(unsure["r_eff"], sure["r_eff"])
    added = np.log(unsure.eval("upper / lower")) - np.log(sure.eval("upper / lower"))
    distance = np.abs(np.log(sure["r_eff"]))
    assert added[distance > 0.2].mean() > 3 * added[distance < 0.05].mean() > 0


def test_streams_may_have_other_dates_gaps_and_orders(model_of, truth):
    deaths = truth.deaths[:-6][["c", "a", "b"]].copy()
    deaths.iloc[40:47] = np.nan
    assert_recovers(jaxur.fit(model_of(), {"deaths": deaths, "cases": truth.cases[5:]}), truth)


def test_a_weekly_stream_is_a_sum_of_days(model_of, truth):
    from jaxur.renewal.fitting.arrays import arrays_of

    weekly = truth.deaths[:98].resample("7D").sum()
    model = model_of()
    arrays = arrays_of(model.description, model.gathered({"cases": truth.cases, "deaths": weekly}, None)[0])
    counts, delay = arrays.timeline.counts[0, arrays.lead[0] :, 1], arrays.constants.delays[0, 1]
    assert counts[6:98:7].tolist() == weekly["a"].tolist() and np.isfinite(counts).sum() == 14
    daily = np.convolve(truth.infections["a"], model.streams["deaths"].law.weights)
    assert np.convolve(truth.infections["a"], delay)[69] == pytest.approx(daily[63:70].sum())


def test_a_triangle_that_is_still_filling_is_no_fall(fit, model_of, truth):
    cells = np.random.default_rng(1).multinomial(truth.cases.T.astype(int), [0.3, 0.3, 0.2, 0.1, 0.1]).astype(float)
    cells[:, np.add.outer(np.arange(100), np.arange(5)) >= 100] = np.nan
    triangle = jaxur.Triangle(cells, "2024-01-01", "day", ["a", "b", "c"])
    early = jaxur.fit(model_of(), {"cases": triangle, "deaths": truth.deaths})
    np.testing.assert_allclose(early.reproduction_number()["r_eff"], fit.reproduction_number()["r_eff"], rtol=0.08)


def test_imports_are_not_taken_for_spread(model_of, truth):
    """Half of the force of infection is declared to come from outside."""
    fit = jaxur.fit(model_of(imported=truth.infections), truth.data)
    assert errors(fit.reproduction_number(), truth.r / 2, slice(15, -10))[0] < 0.06


def test_a_survey_fixes_the_level_and_the_population_bounds_it(model_of, truth):
    chance = 0.9 * truth.ever.iloc[75] * 0.98 + 0.02
    survey = jaxur.Survey(truth.ever.index[80], (4000 * chance).round(), 4000, [0] * 5 + [0.9], True, 0.02, list("abc"))
    fit = jaxur.fit(model_of(None, population=400_000, surveys=survey), truth.data)
    assert not fit.is_relative and fit.succeeded.all()
    assert errors(fit.ever_infected(), truth.ever, slice(60, None))[0] < 0.1
    assert errors(fit.reproduction_number(), truth.r)[0] < 0.05
    np.testing.assert_allclose(fit.estimates["deaths.reporting"], truth.fatality, rtol=0.2)


def test_streams_at_odds_are_named_with_their_dates(model_of, truth):
    deaths = truth.deaths.copy()
    deaths.loc["2024-02-10":"2024-02-25", "b"] *= 4
    with pytest.warns(jaxur.JaxurWarning, match=r"contradict each other in 'b': from 2024-02-\d\d to 2024-02-\d\d"):
        jaxur.fit(model_of(), truth.data | {"deaths": deaths}, fixed={"cases.walk_sd": 0.003})


def test_one_bad_series_leaves_the_others_alone(fit, model_of, truth):
    data = {name: table.assign(b=0, c=np.nan) for name, table in truth.data.items()}
    with pytest.warns(jaxur.JaxurWarning, match="2 of 3 series"):
        mixed = jaxur.fit(model_of(), data)
    assert mixed.status.tolist() == ["converged", "all_zero", "all_missing"]
    pd.testing.assert_frame_equal(mixed["a"].infections(), fit["a"].infections())
    assert mixed["b"].infections()["median"].isna().all()


def test_update_save_and_forecast(fit, model_of, truth, tmp_path):
    earlier = jaxur.fit(model_of(), {name: table[:-7] for name, table in truth.data.items()})
    earlier.save(tmp_path / "fit.jaxur")
    loaded = jaxur.load(tmp_path / "fit.jaxur")
    pd.testing.assert_frame_equal(loaded.infections(), earlier.infections())
    newer = loaded.update({name: table[-7:] for name, table in truth.data.items()})
    pd.testing.assert_frame_equal(newer.infections(), fit.infections())
    for name, table in truth.data.items():
        draws, later = loaded.forecast_draws(7, stream=name).reported, table[-7:].T.to_numpy()
        lower, upper = np.quantile(draws, [0.025, 0.975], axis=0)
        assert ((lower <= later) & (later <= upper)).mean() > 0.8
        lower, upper = np.quantile(draws.sum(axis=2), [0.025, 0.975], axis=0)
        expected = getattr(truth, f"mean_{name}")[-7:].sum()
        assert ((lower < expected) & (expected < upper) & (upper < 4 * lower)).all()


def test_a_backtest_hides_the_future_of_every_stream(model_of, truth):
    spoilt = truth.deaths.copy()
    spoilt[-7:] *= 5
    with warnings.catch_warnings(action="ignore", category=jaxur.JaxurWarning):
        first, second = (
            jaxur.backtest(truth.data | {"deaths": x}, model_of(), nows=[93], horizon=7) for x in (truth.deaths, spoilt)
        )
    np.testing.assert_array_equal(first["wis"], second["wis"])
    assert first.groupby("model")["wis"].mean().idxmin() != "baseline"


def test_the_first_screen_of_several_series_has_their_infections_and_shares(fit):
    found = StreamsPlan.findings(None, fit, 0.95, 0)
    facts, table = found.known["facts"], fit.infections()
    day = pd.Timestamp(re.search(r"as of (.*?) \(", facts["Infections"])[1])
    told = float(facts["Infections"].split()[1].replace(",", ""))
    assert told == pytest.approx(table.loc[table["time"] == day, "median"].sum(), rel=0.005)
    shares = fit.reporting("cases").groupby("series")["median"]
    assert facts["Share found"].endswith(f" in {shares.last().idxmax()}.")
    assert [mask.tolist() for mask in found.flags.values()] == [(shares.max() > 1).tolist()]


def test_the_command_takes_a_column_and_a_file(fit, truth, tmp_path, capsys):
    truth.cases["a"].rename("cases").to_csv(tmp_path / "cases.csv", index_label="date")
    truth.deaths["a"].to_csv(tmp_path / "died.csv", index_label="date")
    cases, deaths = (",".join(map(str, x.law.weights)) for x in fit.model.streams.values())
    flags = [
        f"--stream=cases:{cases},pattern=~ walk(t) + weekday",
        f"--stream=deaths:{deaths},reporting=0.03,file={tmp_path / 'died.csv'},pattern=none",
    ]
    generation = ",".join(map(str, fit.model.generation_time))
    assert (
        run(
            ["rt", str(tmp_path / "cases.csv"), *flags, "--serial-interval", generation, "--out", str(tmp_path / "out")]
        )
        == 0
    )
    assert "R is dated by infection" in capsys.readouterr().out
    written = pd.read_csv(tmp_path / "out" / "infections.csv")
    np.testing.assert_allclose(written["median"], fit["a"].infections()["median"], rtol=1e-3)


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (["--stream", "cases:mean=8,sd=4", "--stream", "deaths"], "needs its delay"),
        (["--stream", "mean=8,sd=4"], "Write it as NAME:"),
        (["--stream", "cases:mean=8,sd=4,reporting=7"], "lies in (0, 1]"),
        (["--count", "cases", "--delay", "mean=8,sd=4", "--repair"], "--repair does not go with"),
        (["--count", "cases", "--delay", "mean=150,sd=10"], "longer than the data"),
    ],
)
def test_the_command_refuses(flags, words, truth, tmp_path, capsys):
    pd.DataFrame({name: x["a"] for name, x in truth.data.items()}).to_csv(tmp_path / "both.csv", index_label="date")
    assert run(["rt", str(tmp_path / "both.csv"), *flags]) == 2
    assert words in " ".join(capsys.readouterr().err.split())


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda data: {"cases": data["cases"]}, "but the data have 'cases'"),
        (lambda data: data["cases"], "as a dict"),
        (lambda data: data | {"deaths": data["deaths"].rename(columns={"c": "d"})}, "same series"),
        (lambda data: data | {"deaths": data["deaths"].reset_index(drop=True)}, "some have none"),
        (lambda data: data | {"deaths": data["deaths"].shift(3650, "D")}, "far apart"),
        (lambda data: data | {"deaths": -data["deaths"]}, "In the stream 'deaths'.* negative"),
        (lambda data: {name: x[:12] for name, x in data.items()}, "delay of 'deaths' is longer than the data"),
        (lambda data: data | {"cases": data["cases"].resample("7D").sum()}, "cannot have weekday"),
    ],
)
def test_bad_data_are_refused(change, words, model_of, truth):
    with pytest.raises(jaxur.InputError, match=words):
        jaxur.fit(model_of(), change(truth.data))


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"fatality": 1.5}, r"lies in \(0, 1\]"),
        ({"fatality": {"mean": 2, "sd": 1}}, "prior of reporting"),
        ({"to_case": [0.5, -0.1]}, "weight -0.1 at lag 1"),
        ({"to_case": 8}, "Give weights for the lags 0"),
        ({"generation_time": "poisson"}, "generation_time is 'poisson'"),
        ({"population": -5}, "number of people"),
        ({"imported": "travel"}, "names the covariate 'travel'"),
        ({"surveys": jaxur.Survey("2024-02-01", 5, 10, [1])}, "needs population"),
        ({"population": 1e6, "surveys": jaxur.Survey("2025-02-01", 5, 10, [1], series="a")}, "outside the data"),
        ({"population": 1e6, "surveys": jaxur.Survey("2024-02-01", 5, 10, [1])}, "must name its own"),
    ],
)
def test_bad_models_are_refused(arguments, words, model_of, truth):
    with pytest.raises(jaxur.InputError, match=words):
        jaxur.fit(model_of(**arguments), truth.data)


def test_what_needs_r_as_a_parameter_is_refused(fit):
    with pytest.raises(jaxur.InputError, match="whole path of R"):
        jaxur.distribution(fit.model, {}, length=50)
    with pytest.raises(jaxur.InputError, match="no bootstrap"):
        jaxur.bootstrap(fit, 2)


def test_an_offset_alone_is_a_pattern_for_the_endemic_model_too():
    assert (
        jaxur.EndemicEpidemic(0.2, reporting_pattern="~ offset(log(tests))").parameters()
        == jaxur.EndemicEpidemic(0.2).parameters()
    )
    with pytest.raises(jaxur.InputError, match="no term to estimate"):
        jaxur.EndemicEpidemic(0.2, reporting_pattern="~ 1")


def test_an_optax_optimiser_finds_the_same_epidemic(fit, model_of, truth):
    optimizer = optax.adam(0.2)
    other = jaxur.fit(model_of(), truth.data, optimizer=optimizer, max_steps=100)
    assert (other.status == "converged").all()
    usual, found = fit.reproduction_number(), other.reproduction_number()
    assert ((found["r_eff"] - usual["r_eff"]).abs() < (usual["upper"] - usual["lower"]) / 8).all()
    np.testing.assert_allclose(other.estimates["cases.psi"], fit.estimates["cases.psi"], rtol=0.1)
    with pytest.warns(jaxur.JaxurWarning):
        stopped = jaxur.fit(model_of(), truth.data, optimizer=optimizer, max_steps=1)
    assert (stopped.status == "not_converged").all()
