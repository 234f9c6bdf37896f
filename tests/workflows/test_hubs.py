import json
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

from jaxur import Calendar, Hub, InputError, JaxurWarning, Panel, Triangle, to_hubverse
from jaxur.results.forecast import Forecast

pytestmark = pytest.mark.filterwarnings("ignore::jaxur.JaxurWarning")
WEEKS = Calendar.dated("2024-01-07", "week", 6)  # they end on Saturdays, the last on 17 February
NAMES = ["US", "1"]


def draws_for(positions):
    """The draws are 1 to 1000, plus 10,000 times the series' position and 1,000 times the period's."""
    return np.arange(1.0, 1001)[:, None, None] + 10_000 * np.arange(2)[:, None] + 1000 * np.asarray(positions)


def forecast(calendar=WEEKS, horizon=4, names=NAMES):
    draws = draws_for(len(calendar) + np.arange(horizon))
    past = Panel(np.full((2, len(calendar)), 7), names, calendar)
    return Forecast(draws, 2 * draws, calendar.extend(horizon).labels[-horizon:], past)


def nowcast():
    counts = np.where(np.add.outer(np.arange(6), np.arange(3)) < 6, np.ones((2, 6, 3)), np.nan)
    triangle = Triangle(counts, start="2024-01-07", unit="week", names=NAMES)
    parts = draws_for(range(6)), triangle.names, triangle.calendar, 0, np.ones(2, bool)
    return SimpleNamespace(triangle=triangle, draws=parts[0], _hub_draws=lambda _: parts)


def test_a_nowcast_and_its_forecast_make_one_valid_file(hub):
    folder = hub.make()
    rules = Hub(folder, "my-model", output_types=["sample", "median"])
    assert rules.horizon(forecast().past) == 4
    path = rules.write(forecast(), nowcast(), folder=folder / "model-output" / "my-model")
    assert path.name == "2024-02-24-my-model.csv"  # the round of the 17th closed on the 14th
    table = hub.validated(path)
    assert set(table["horizon"]) == {-2, -1, 0, 1, 2, 3}
    assert set(table["output_type"]) == {"quantile", "sample", "median"}
    offsets = 10_000 * (table["location"] == "01") + 1000 * (table["horizon"] + 6)
    quantiles, samples = (table["output_type"] == kind for kind in ("quantile", "sample"))
    np.testing.assert_allclose((table["value"] - offsets)[quantiles], 1000 * table["output_type_id"][quantiles], atol=1)
    assert ((table["value"] - offsets)[samples].groupby(table["output_type_id"]).nunique() == 1).all()


def test_a_hub_that_takes_parquet(hub):
    folder = hub.make(formats=["parquet"])
    path = Hub(folder / "hub-config" / "tasks.json").write(forecast(), folder=folder / "model-output" / "team-jaxur")
    assert path.suffix == ".parquet"
    assert set(hub.validated(path)["horizon"]) == {0, 1, 2, 3}


def test_days_add_up_to_the_hubs_weeks(hub):
    days = Calendar.dated("2024-02-01", "day", 20)  # to Tuesday the 20th
    rules = Hub(hub.make(horizon={"required": [0], "optional": [1]}))
    assert rules.horizon(forecast(days).past) == 11
    table = rules.table(forecast(days, 11)).query("location == 'US' and output_type_id == 0.5")
    assert table["value"].tolist() == [3 * 7 + 4 * 500 + 1000 * sum(range(20, 24)), 7 * 500 + 1000 * sum(range(24, 31))]


def test_a_required_past_horizon_holds_the_reports(hub):
    with pytest.warns(JaxurWarning, match=r"\[-1\] hold the reports"):
        table = Hub(hub.make(horizon={"required": [-1, 0]})).table(forecast())
    assert set(table.query("horizon == -1")["value"]) == {7}


def test_series_can_be_age_groups(hub):
    folder = hub.make(location={"required": ["DE"]}, age_group={"optional": ["00+", "80+"]})
    table = Hub(folder).table(forecast(names=["00+", "80+"]))
    assert set(zip(table["location"], table["age_group"], strict=True)) == {("DE", "00+"), ("DE", "80+")}


def test_codes_come_from_a_mapping_or_a_file(hub, tmp_path):
    (tmp_path / "codes.csv").write_text("abbreviation,location,location_name\nUS,US,Nation\nAL,01,Alabama\n")
    for locations in ({"Nation": "US", "Alabama": 1}, tmp_path / "codes.csv"):
        table = Hub(hub.make(), locations=locations).table(forecast(names=["Nation", "Alabama"]))
        assert list(table["location"].unique()) == ["US", "01"]


def test_a_round_dated_within_a_week_needs_its_horizon_zero(hub):
    folder = hub.make(reference_date={"optional": ["2024-02-21"]})
    with pytest.raises(InputError, match="--hub-zero"):
        Hub(folder).table(forecast())
    table = Hub(folder, horizon_zero="2024-02-17").table(forecast())
    assert table.query("horizon == 1")["target_end_date"].iloc[0] == pd.Timestamp("2024-02-24")


@pytest.mark.parametrize(
    ("ids", "options", "result", "message"),
    [
        ({}, {}, forecast(Calendar.dated("2024-01-08", "week", 6)), "ends on Saturday .* Sunday"),
        ({}, {}, forecast(Calendar.dated("2023-08", "month", 6)), "by the week, but the data are by the month"),
        ({}, {}, forecast(Calendar.dated("2020-01-05", "week", 6)), "no round just after.*--hub-date"),
        ({}, {}, forecast(Calendar.numbered(6)), "needs dates"),
        ({}, {}, forecast(names=["a", "b"]), "No series is one of the hub's locations"),
        ({}, {}, forecast(names=["01", "02"]), "requires 'US'"),
        ({}, {}, forecast(names=["01", "1"]), "same location"),
        ({}, {"reference_date": "2024-02-23"}, forecast(), "nearest is 2024-02-24"),
        ({}, {"target": "wk inc hosp"}, forecast(), "Did you mean 'wk inc flu hosp'"),
        ({}, {"target": "wk change"}, forecast(), "requires the output type 'pmf'"),
        ({}, {"output_types": ["cdf"]}, forecast(), "'cdf' cannot be written"),
        ({}, {"model_id": "../x"}, forecast(), "TEAM-MODEL"),
        ({}, {"model_id": "team-a+b"}, forecast(), "TEAM-MODEL"),
        ({"horizon": {"required": [3]}}, {}, forecast(horizon=2), "requires horizon 3"),
        ({"age": {"optional": ["a", "b"]}}, {}, forecast(), "age is one of 'a', 'b'.*--hub-task"),
        ({"age": {"optional": ["a", "b"]}}, {"task_ids": {"age": "c"}}, forecast(), "no age 'c'"),
    ],
)
def test_a_mismatch_is_named(hub, ids, options, result, message):
    with pytest.raises(InputError, match=message):
        Hub(hub.make(**ids), **options).table(result)


def test_a_failed_series_is_left_out_unless_it_is_required(hub):
    for row, outcome in enumerate([pytest.raises(InputError, match="'US'"), pytest.warns(match="leaves out '1'")]):
        broken = forecast()
        broken.reported[:, row] = np.nan
        with outcome:
            assert set(Hub(hub.make()).table(broken)["location"]) == {"US"}


@pytest.mark.parametrize("content", ["{", "[]", "{}", json.dumps({"rounds": [{"model_tasks": 1}]})])
def test_what_is_no_tasks_file(tmp_path, content):
    (tmp_path / "tasks.json").write_text(content)
    with pytest.raises(InputError, match=r"tasks\.json is not"):
        Hub(tmp_path / "tasks.json")


def test_the_plain_table_joins_too():
    table = to_hubverse([nowcast(), forecast(horizon=2)], levels=[0.5]).query("location == 'US'")
    assert list(zip(table["horizon"], table["value"], strict=True)) == [(h, 5500 + 1000 * h) for h in range(-1, 3)]
    for other in (forecast(WEEKS.extend(1)), forecast(Calendar.dated("2024-01-08", "week", 5))):
        with pytest.raises(InputError, match="does not continue"):
            to_hubverse([nowcast(), other])
    with pytest.raises(InputError, match="Only a nowcast and one forecast"):
        to_hubverse([forecast(), forecast()])
