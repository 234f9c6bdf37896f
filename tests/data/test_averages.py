import numpy as np
import pandas as pd
import pytest

from jaxur import Calendar, InputError, Panel, check
from jaxur.data.screening.averages import averaged, denominator


def rolling(counts, window, how="mean", center=False):
    return getattr(pd.DataFrame(counts.T).rolling(window, center=center), how)().to_numpy().T


@pytest.mark.parametrize("window", [3, 4, 7, 14])
@pytest.mark.parametrize(("how", "center"), [("mean", False), ("mean", True), ("sum", False)])
def test_the_window_of_a_moving_average_is_found(noisy, window, how, center):
    values = rolling(noisy(200, 300, 40), window, how, center)
    for shown in (values, values.round()):
        assert np.mean(averaged(shown) == window) >= 0.9


def test_counts_are_hardly_ever_taken_for_averages(rng, noisy):
    t, level = np.arange(120), np.exp(rng.uniform(2, 8, (600, 1)))
    means = [
        level + 0 * t,
        level * np.exp(0.04 * t),
        1000 * level * np.exp(-(((t - 70) / 30) ** 2)),
        level * np.exp(np.sin(2 * np.pi * t / 52)),
        level * np.exp(rng.normal(0, 0.4, (600, 7)))[:, t % 7],
        level / 2000 + 0 * t,
        level * (t % 7 == 0),
    ]
    clean = np.concatenate([*map(rng.poisson, means), noisy(level, 120, 600)])
    assert np.mean(averaged(clean) > 0) < 0.002


@pytest.mark.parametrize("days", [21, 42])
def test_a_few_weeks_of_rounded_averages_are_too_smooth_for_counts(noisy, days):
    counts, calendar = noisy(30, days + 6, 200, dispersion=0.02), Calendar.dated("2024-01-01", "day", days)
    found = check(Panel(rolling(counts, 7)[:, 6:].round(), None, calendar))
    assert (found["kind"] == "moving_average").sum() >= 180
    weekly = Panel(counts[:, 6:], None, calendar).with_unreported(np.arange(days) % 7 < 6)
    for clean in (Panel(counts[:, 6:], None, calendar), weekly):
        assert "moving_average" not in set(check(clean)["kind"])


def test_nine_weeks_of_large_noisy_averages_are_found_and_their_counts_are_not(noisy):
    counts, calendar = noisy(5000, 69, 200, dispersion=0.03), Calendar.dated("2024-01-01", "day", 63)
    for values, least, most in (rolling(counts, 7).round(), 180, 200), (counts, 0, 1):
        assert least <= (check(Panel(values[:, 6:], None, calendar))["kind"] == "moving_average").sum() <= most


def test_short_empty_and_constant_series_have_no_window():
    for values in (np.ones((2, 1)), np.ones((2, 50)), np.full((2, 50), np.nan), np.arange(100.0).reshape(2, 50)):
        assert averaged(values).tolist() == [0, 0]


@pytest.mark.parametrize(("window", "decimals"), [(7, 1), (7, 2), (7, 12), (3, 2), (14, 3), (4, 2)])
def test_fractions_show_their_window(noisy, rng, window, decimals):
    assert denominator(rolling(noisy(200, 90), window).round(decimals)) == window
    assert denominator(rng.gamma(5, 20, 90).round(decimals)) == 0


def daily(**columns):
    frame = pd.DataFrame(columns)
    return frame.assign(date=pd.date_range("2024-01-01", periods=len(frame)))


@pytest.mark.parametrize(("window", "decimals"), [(7, 1), (7, 2), (7, 3), (7, 9), (3, 2), (14, 2)])
def test_the_refusal_of_fractions_names_the_average(counts_of, noisy, window, decimals):
    counts = noisy(200, 90)
    average = rolling(counts, window)[0].round(decimals)
    with pytest.raises(InputError, match=f"{window}-period average"):
        counts_of(daily(North=average))
    with pytest.raises(InputError, match=r"average.*count='cases'"):
        counts_of(daily(cases=counts[0], cases_avg=average))


@pytest.mark.parametrize("name", ["cases_7day_avg", "new_cases_smoothed", "cases7d", "Fälle 7 Tage", "MA7"])
def test_a_name_tells_a_short_rounded_average(counts_of, name):
    assert "moving average" in " ".join(counts_of(daily(**{name: [30, 32, 31, 29]})).notes)
    assert not counts_of(daily(MA=[30, 32, 31, 29], cases_2024=[1, 0, 2, 1])).notes


def test_an_average_of_rising_counts_is_never_differenced(counts_of, rng):
    for average in rolling(rng.poisson(5 * np.exp(0.03 * np.arange(70)), (60, 70)), 7)[:, 6:].round():
        try:
            assert np.array_equal(counts_of(daily(cases=average)).values[0], average)
        except InputError as error:
            assert "moving average" in str(error)


def test_a_line_list_is_no_average_however_smooth(counts_of):
    table = daily(cases=20 + np.arange(60) // 4 + (np.arange(60) % 5 == 0))
    cases = table.loc[table.index.repeat(table.cases), ["date"]]
    assert check(counts_of(table))["kind"].tolist() == ["moving_average"] and check(counts_of(cases)).empty
