from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

import jaxur
from jaxur import Calendar, InputError, JaxurWarning, Panel, Triangle
from jaxur.results.forecast import Forecast
from jaxur.results.hubverse import to_hubverse


def draws_for(periods):
    """The draws are 1 to 1000, plus 10,000 times the series' position and 1,000 times the period's."""
    return np.arange(1.0, 1001)[:, None, None] + 10_000 * np.arange(2)[:, None] + 1000 * np.arange(periods)


def forecast_after(calendar):
    past, draws = Panel(np.ones((2, len(calendar))), ["01", "NA"], calendar), draws_for(2)
    return Forecast(draws, 2 * draws, calendar.extend(2).labels[-2:], past)


WEEKS = Calendar.dated("2024-01-07", "week", 4)


def test_the_format():
    table = to_hubverse(forecast_after(WEEKS))
    assert ",".join(table) == "reference_date,target,horizon,location,target_end_date,output_type,output_type_id,value"
    assert len(table) == 2 * 2 * 23
    assert set(table["reference_date"]) == {pd.Timestamp("2024-02-03")}  # a Saturday, as MMWR weeks end
    assert (table["target_end_date"] == table["reference_date"] + pd.to_timedelta(7 * table["horizon"], "D")).all()
    offsets = 10_000 * (table["location"] == "NA") + 1000 * (table["horizon"] - 1)
    np.testing.assert_allclose(table["value"], offsets + 1000 * table["output_type_id"], atol=1)
    assert "2024-02-03,inc case,1,01,2024-02-10,quantile,0.15," in table.to_csv(index=False)


@pytest.mark.parametrize(
    ("calendar", "ends"),
    [
        (Calendar.dated("2023-11", "month", 2), ["2024-01-31", "2024-02-29"]),
        (Calendar.dated("2024-02-27", "day", 2), ["2024-02-29", "2024-03-01"]),
        (Calendar.dated("2020-12-07", "week", 2, skips_week_53=True), ["2020-12-27", "2021-01-03"]),
    ],
)
def test_periods_end_on_their_last_day(calendar, ends):
    assert list(to_hubverse(forecast_after(calendar))["target_end_date"].astype(str).unique()) == ends


def test_a_hubs_own_terms():
    terms = {"target": "wk inc flu hosp", "locations": {"01": "AL", "NA": "US"}, "model_id": "team-jaxur"}
    table = to_hubverse(
        forecast_after(WEEKS), quantity="true", levels=[0.5], reference_date="2024-02-10", horizons=[0], **terms
    )
    day = pd.Timestamp("2024-02-10")
    assert table.iloc[1].tolist() == ["team-jaxur", day, "wk inc flu hosp", 0, "US", day, "quantile", 0.5, 21_000]


def test_a_nowcast_gives_open_periods_of_valid_series():
    pytest.importorskip("jaxur.delay")
    counts = np.where(np.add.outer(np.arange(6), np.arange(3)) < 6, np.ones((2, 6, 3)), np.nan)
    strata = SimpleNamespace(status="not_converged"), SimpleNamespace(status="converged")
    triangle = Triangle(counts, start="2024-01-01", unit="week")
    with pytest.warns(JaxurWarning, match="leaves out"):
        table = to_hubverse(jaxur.Nowcast(triangle, None, "laplace", draws_for(7), None, strata), levels=[0.5])
    assert table["horizon"].tolist() == [-1, 0, 1]
    assert table["value"].tolist() == [14_500, 15_500, 16_500]


@pytest.mark.parametrize(
    ("result", "options", "message"),
    [
        (forecast_after(Calendar.numbered(4)), {}, "needs dates"),
        (pd.DataFrame(), {}, "forecast_draws"),
        (forecast_after(WEEKS), {"horizons": [3]}, "from 1 to 2"),
        (forecast_after(WEEKS), {"locations": {"01": "AL"}}, "no code for 'NA'"),
        (forecast_after(WEEKS), {"levels": [50]}, "levels"),
    ],
)
def test_what_cannot_be_exported(result, options, message):
    with pytest.raises(InputError, match=message):
        to_hubverse(result, **options)
