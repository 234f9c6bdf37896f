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
        ("~ rain.sum()", "is unknown"),
        ("~ I(print('ran'))", "is unknown"),
    ],
)
def test_mistakes_are_named_and_nothing_runs(text, cause, capsys):
    with pytest.raises(InputError, match=cause):
        parse_formula(text).design(PANEL)
    assert not capsys.readouterr().out
