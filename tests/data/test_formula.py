import numpy as np
import pytest

from jaxur import Calendar, InputError, Panel
from jaxur.data.formula import parse_formula

T = np.arange(21.0)
RAIN = np.random.default_rng(0).random((2, 21))
PANEL = Panel(
    np.ones((2, 21)),
    ["a", "b"],
    Calendar.dated("2020-03-04", "day", 21),
    {"rain": RAIN, "head count": {"a": 10, "b": 20}},
)


@pytest.mark.parametrize(
    ("text", "columns"),
    [
        (
            "~ t + season(7)",
            {"intercept": 1, "t": T, "sin1": np.sin(2 * np.pi * T / 7), "cos1": np.cos(2 * np.pi * T / 7)},
        ),
        ("t * rain - 1", {"t": T, "rain": RAIN, "t:rain": T * RAIN}),
        ("~ 0 + I(t >= 5):log(rain)", {"I(t>=5):log(rain)": (T >= 5) * np.log(RAIN)}),
        ("~ t^2", {"intercept": 1, "t**2": T**2}),
        ("~ (t + rain)^2", {"intercept": 1, "t": T, "rain": RAIN, "t:rain": T * RAIN}),
        ("~ (t + rain)**3 - rain:t", {"intercept": 1, "t": T, "rain": RAIN}),
        (
            "~ I((t + rain)^2) + (t - 5)^2",
            {"intercept": 1, "I((t+rain)**2)": (T + RAIN) ** 2, "(t-5)**2": (T - 5) ** 2},
        ),
        ("~ t^2:rain + rain:t^2", {"intercept": 1, "t**2:rain": T**2 * RAIN}),
        ("~ holidays('2020-03-06', '2021-01-01')", {"intercept": 1, "holiday": T == 2}),
    ],
)
def test_names_and_columns(text, columns):
    formula = parse_formula(text)
    assert formula.names == tuple(columns)
    design = np.broadcast_to(formula.design(PANEL), (2, 21, len(columns)))
    for j, column in enumerate(columns.values()):
        np.testing.assert_allclose(design[..., j], np.broadcast_to(column, (2, 21)), atol=1e-12)


def test_weekdays_offsets_and_second_seasons():
    formula = parse_formula("~ weekday + offset(log(`head count`))")
    assert formula.design(PANEL)[0, 0, formula.names.index("wednesday")] == 1
    np.testing.assert_allclose(formula.offset(PANEL), np.log([[10], [20]]))
    assert parse_formula("season(365.25, harmonics=2) + season(7)").names[3:] == ("sin2", "cos2", "sin1_7", "cos1_7")


def test_a_spline_keeps_its_knots_and_goes_straight_in_a_forecast():
    formula = parse_formula("~ spline(t, df=4)")
    extended = formula.design(PANEL.extend(5, {"rain": 0}), horizon=5)[0]
    np.testing.assert_allclose(extended[:21], formula.design(PANEL)[0])
    np.testing.assert_allclose(extended[:21:5, 1:], np.eye(5)[:, 1:], atol=1e-12)
    np.testing.assert_allclose(np.diff(extended[20:], 2, axis=0), 0, atol=1e-12)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("~ raim", "'raim' is unknown.*Did you mean 'rain'"),
        ("~ seasn(52)", r"'seasn\(52\)' is unknown"),
        ("~ season()", "must have the form"),
        ("~ season(4, 2)", "too short"),
        ("y ~ t", "before the ~"),
        ("~ t +", "cannot be read"),
        ("~ log(t)", "log.t. is missing or infinite for series 'a' at 2020-03-04"),
        ("~ (t - rain)^2", "For arithmetic write I"),
        ("~ rain:(t - 5)", "the number 5 is no term"),
        ("~ walk(t)", "not on offer"),
        ("~ holidays(3)", "dates in quotes"),
        ("~ rain.sum()", "is unknown"),
        ("~ I(print('ran'))", "is unknown"),
    ],
)
def test_mistakes_are_named_and_nothing_runs(text, cause, capsys):
    with pytest.raises(InputError, match=cause):
        parse_formula(text).design(PANEL)
    assert not capsys.readouterr().out


@pytest.mark.parametrize(
    ("start", "unit", "marked"),
    [
        ("2020-12-20", "day", ("2020-12-24", "2021-01-01", 9)),
        ("2020-11-30", "week", ("2020-12-21", "2021-01-04", 3)),
        ("2018-12-03", "week", ("2018-12-24", "2018-12-31", 2)),
    ],
)
def test_year_end(start, unit, marked):
    panel = Panel(np.ones(20), calendar=Calendar.dated(start, unit, 20))
    times = panel.times[parse_formula("0 + year_end").design(panel)[0, :, 0] == 1].strftime("%Y-%m-%d")
    assert (times[0], times[-1], len(times)) == marked
    with pytest.raises(InputError, match="year_end needs dated days or weeks"):
        parse_formula("year_end").design(Panel(np.ones(20)))


def test_a_walk_stands_alone():
    formula = parse_formula("~ t + walk(t, spacing=7)", True)
    assert formula.names == ("intercept", "t") and formula.walk.spacing == 7
    for text in "walk(t):rain", "t - walk(t)", "walk(t) + walk(t, 2)", "walk(rain)":
        with pytest.raises(InputError, match="walk"):
            parse_formula(text, True)
