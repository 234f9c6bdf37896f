"""Hubs in the shapes of the real ones: several targets, other weekdays, and their own files of data."""

import json
import warnings

import numpy as np
import pandas as pd
import pytest

import jaxur
from jaxur import Calendar, Hub, InputError, JaxurWarning, Panel, to_hubverse
from jaxur.cli.hub import HubOptions
from jaxur.cli.output import OutputOptions, deliver
from jaxur.cli.reading import CountsOptions, EitherOptions, load_counts, load_either
from jaxur.presentation.analysis import Analysis
from jaxur.results.forecast import Forecast

pytestmark = pytest.mark.filterwarnings("ignore::jaxur.JaxurWarning")
PEOPLE = {"US": 9_000_000, "01": 2_000_000, "02": 100_000, "04": 6_900_000}
NAMES = {"US": "US", "01": "North", "02": "Isle", "04": "South"}
CLASSES = ["stable", "increase", "large_increase", "decrease", "large_decrease"]
COUNT, CHANGE, SHARE = "wk inc flu hosp", "wk flu hosp rate change", "wk inc flu prop ed visits"
RATE, PEAK, PEAK_WEEK = "wk flu hosp rate", "peak inc flu hosp", "peak week inc flu hosp"
WEEKS = Calendar.dated("2024-10-06", "week", 14)  # the last ends on Saturday 11 January


def days(first, count):
    return list(pd.date_range(first, periods=count, freq="7D").strftime("%Y-%m-%d"))


SEASON = days("2024-12-21", 10)  # four weeks are past


def optional(*values):
    return {"required": None, "optional": list(values) or None}


def output(*ids, required=True):
    return {"output_type_id": {"required": ids}, "is_required": required, "value": {"type": "double", "minimum": 0}}


def task(target, units="count", outputs=None, stepped=True, **ids):
    usual = {
        "reference_date": optional(*days("2024-12-07", 12)),
        "target": optional(target),
        "horizon": optional(*[-1, 0, 1, 2, 3] * stepped),
        "location": optional(*PEOPLE),
        "target_end_date": optional(*days("2024-11-30", 20) * stepped),
    }
    about = {"target_id": target, "target_keys": {"target": target}, "target_units": units, "time_unit": "week"}
    outputs = outputs or {"quantile": output(0.1, 0.5, 0.9)}
    return {"task_ids": usual | ids, "output_type": outputs, "target_metadata": [about]}


def make_hub(folder, *tasks, window=(-6, -3), formats=("csv",), **files):
    due = {"relative_to": "reference_date", "start": window[0], "end": window[1]}
    round_ = {"round_id_from_variable": True, "round_id": "reference_date", "submissions_due": due}
    files["hub-config/tasks.json"] = json.dumps({"rounds": [round_ | {"model_tasks": tasks}]})
    files["hub-config/admin.json"] = json.dumps({"file_format": formats})
    for name, text in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text)
    return folder


def whole_hub(folder, **options):
    rows = [f"{row},{code.lstrip('0')},{NAMES[code]},{PEOPLE[code]}" for row, code in enumerate(PEOPLE, 1)]
    tasks = (
        task(CHANGE, "rate per 100,000 people", {"pmf": output(*CLASSES)}),
        task(COUNT),
        task(SHARE, "proportion"),
        task(RATE, "cases per 100k"),
        task(PEAK, stepped=False),
        task(PEAK_WEEK, outputs={"pmf": output(*SEASON)}, stepped=False),
    )
    places = {"auxiliary-data/locations.csv": "\n".join([",location,location_name,population", *rows])}
    return make_hub(folder, *tasks, **places, **options)


def forecast_of(past=None, horizon=4, calendar=WEEKS, names=tuple(PEOPLE)):
    rng = np.random.default_rng(0)
    past = Panel(rng.poisson(100, (len(names), len(calendar))), list(names), calendar) if past is None else past
    draws = rng.negative_binomial(6, 6 / 106, (200, len(past), horizon)).astype(float)
    return Forecast(draws, draws, past.calendar.extend(horizon).labels[-horizon:], past)


@pytest.mark.parametrize("kind", ["csv", "parquet"])
def test_every_target_that_counts_can_give_is_in_one_file(tmp_path, kind):
    hub = Hub(whole_hub(tmp_path, formats=[kind]), target="all")
    forecast = forecast_of(horizon=hub.horizon(forecast_of().past))
    assert len(forecast.times) == 6
    hub.write(forecast, folder=tmp_path / "model-output" / "team-jaxur")
    table = pytest.importorskip("hubdata").connect_hub(tmp_path).to_table().to_pandas()
    assert set(table["target"]) == {COUNT, CHANGE, RATE, PEAK, PEAK_WEEK}
    assert table.loc[table["target"].isin([PEAK, PEAK_WEEK]), ["horizon", "target_end_date"]].isna().all(axis=None)
    values = table.fillna({"horizon": 0}).set_index(["target", "location", "horizon", "output_type_id"])["value"]
    assert values.index.is_unique and len(values) == 4 * (4 * 3 + 4 * 5 + 4 * 3 + 3 + 10)
    values = values.to_dict()
    for row, (code, people) in enumerate(PEOPLE.items()):
        past, draws = forecast.past.values[row], forecast.reported[:, row]
        for horizon, (small, large) in enumerate([(0.3, 1.7), (0.5, 3), (0.7, 4), (1, 5)]):
            median = np.sort(draws[:, horizon])[99]
            assert values[COUNT, code, horizon, "0.5"] == median
            assert values[RATE, code, horizon, "0.5"] == pytest.approx(median / people * 1e5)
            classes = [class_of(count - past[-1], people, small, large) for count in draws[:, horizon]]
            found = [values[CHANGE, code, horizon, name] for name in CLASSES]
            assert found == pytest.approx([classes.count(name) / 200 for name in CLASSES])
        seasons = np.array([[*past[-4:], *path] for path in draws])
        assert values[PEAK, code, 0, "0.9"] == np.sort(seasons.max(axis=1))[179]
        highest = seasons == seasons.max(axis=1, keepdims=True)
        found = np.array([values[PEAK_WEEK, code, 0, week] for week in SEASON])
        assert found.sum() == pytest.approx(1)
        assert (highest[highest.sum(axis=1) == 1].sum(axis=0) <= np.round(200 * found)).all()
        assert (np.round(200 * found) <= highest.sum(axis=0)).all()


def class_of(change, people, small, large):
    rate = abs(change) * 100_000 / people
    if abs(change) < 10 or rate < small:
        return "stable"
    return ("large_" if rate >= large else "") + ("increase" if change > 0 else "decrease")


def test_a_peak_goes_in_by_default_only_if_the_draws_reach_the_seasons_end(tmp_path):
    hub = Hub(whole_hub(tmp_path))
    assert hub.horizon(forecast_of().past) == 4
    with pytest.warns(JaxurWarning, match=f"leaves out '{PEAK}', '{PEAK_WEEK}'.*--hub-target all"):
        assert set(hub.table(forecast_of())["target"]) == {COUNT, CHANGE, RATE}
    assert hub.table(forecast_of(horizon=6))["target"].nunique() == 5
    assert set(Hub(tmp_path, target=[CHANGE, COUNT]).table(forecast_of())["target"]) == {CHANGE, COUNT}


def test_counts_are_no_proportion_and_become_a_rate_only_with_a_population(tmp_path):
    counts = forecast_of()
    with pytest.raises(InputError, match="is a proportion, but the data are counts"):
        Hub(whole_hub(tmp_path / "a"), target=SHARE).horizon(counts.past)
    shares = Forecast(
        counts.reported / 1e4, counts.true, counts.times, counts.past.with_values(counts.past.values / 1e4)
    )
    assert set(Hub(tmp_path / "a", target=SHARE).table(shares)["target"]) == {SHARE}
    with pytest.raises(InputError, match="exceed 1"):
        Hub(tmp_path / "a", target=SHARE).table(Forecast(counts.reported, counts.true, counts.times, shares.past))

    rates = make_hub(tmp_path / "b", task(RATE, "cases per 100,000 people"))
    with pytest.raises(InputError, match=r"population of 'US'.*--hub-population"):
        Hub(rates).horizon(counts.past)
    as_they_are = Hub(rates, population=100_000).table(counts)
    expected = as_they_are["value"] * 1e5 / as_they_are["location"].map(PEOPLE)
    np.testing.assert_allclose(Hub(rates, population=PEOPLE).table(counts)["value"], expected)
    with_people = forecast_of(counts.past.with_covariates({"population": np.array([*PEOPLE.values()])[:, None]}))
    with_people.reported[:] = counts.reported
    np.testing.assert_allclose(Hub(rates).table(with_people)["value"], expected)


def test_an_unbounded_horizon_costs_only_itself(tmp_path):
    forecast = forecast_of()
    forecast.reported[:, 1, 3:] = np.nan

    def horizons(table):
        return table.groupby("location")["horizon"].nunique().to_dict()

    with pytest.warns(JaxurWarning, match="some horizons of '01'"):
        table = Hub(whole_hub(tmp_path)).table(forecast)
    for rows in (table[table["target"] == COUNT], table[table["target"] == CHANGE], to_hubverse(forecast)):
        assert horizons(rows) == {"US": 4, "01": 3, "02": 4, "04": 4} and rows["value"].notna().all()
    make_hub(tmp_path, task(COUNT, location={"required": ["01"], "optional": ["US"]}))
    assert horizons(Hub(tmp_path).table(forecast)) == {"US": 3, "01": 3}
    make_hub(tmp_path, task(COUNT, horizon={"required": [0, 1, 2, 3]}))
    assert "01" not in horizons(Hub(tmp_path).table(forecast))


@pytest.mark.parametrize(
    ("window", "horizons", "calendar", "round_"),
    [
        ((-6, -3), [0, 1], WEEKS, "2025-01-18"),
        ((-6, 1), [0, 1], WEEKS, "2025-01-18"),
        ((-6, 300), [0, 1], WEEKS, "2025-01-18"),
        ((-30, -3), [0, 1], WEEKS, "2025-01-18"),
        ((-6, 1), [1, 2], WEEKS, "2025-01-11"),
        ((-6, 300), [0, 1], Calendar.dated("2025-01-01", "day", 11), "2025-01-18"),
        ((-6, -3), [0, 1], Calendar.dated("2025-01-01", "day", 14), "2025-01-18"),
        ((-6, -3), [0, 1], Calendar.dated("2025-01-01", "day", 16), "2025-01-25"),
    ],
)
def test_the_default_round_follows_the_data(tmp_path, window, horizons, calendar, round_):
    hub = Hub(make_hub(tmp_path, task(COUNT, horizon=optional(*horizons)), window=window))
    assert hub.table(forecast_of(horizon=30, calendar=calendar)).attrs["file"].startswith(round_)


def test_rounds_on_wednesdays_for_weeks_that_end_on_sundays(tmp_path):
    dates = {"reference_date": optional(*days("2024-12-04", 12)), "target_end_date": optional(*days("2024-11-17", 20))}
    make_hub(tmp_path, task(COUNT, **dates), window=(-6, 0))
    forecast = forecast_of(calendar=Calendar.dated("2024-10-07", "week", 14))  # to 12 January
    with pytest.warns(JaxurWarning, match="taken as 2025-01-12"):
        first = Hub(tmp_path).table(forecast).iloc[0]
    assert (first["reference_date"].day, first["horizon"], first["target_end_date"].day) == (22, 1, 19)
    (tmp_path / "more").mkdir()
    (tmp_path / "more/forecasting_weeks.csv").write_text("origin_date,horizon,target_end_date\n2025-01-22,0,2025-01-19")
    first = Hub(tmp_path).table(forecast).iloc[0]
    assert (first["horizon"], first["target_end_date"].day) == (0, 19)


def test_sundays_are_last_days_if_the_file_says_so_and_else_the_error_names_the_remedy(tmp_path):
    dates = {"reference_date": optional(*days("2024-12-04", 12)), "target_end_date": optional(*days("2024-11-17", 20))}
    hub = Hub(make_hub(tmp_path, task(COUNT, **dates), window=(-6, 0)))
    table = pd.DataFrame({"location": "US", "truth_date": days("2024-10-13", 14), "value": range(14)})
    assert hub.table(forecast_of(jaxur.read_counts(table))).iloc[0]["target_end_date"] == pd.Timestamp("2025-01-19")
    with pytest.raises(InputError, match=r"taken to begin then.*week_ending=True"):
        hub.horizon(jaxur.read_counts(table.rename(columns={"truth_date": "date"})))


def test_another_target_is_missed_only_where_the_hub_would_miss_it(tmp_path):
    def both(**ids):
        return [task(name, target_end_date=optional(), **ids) for name in ("inc ili", "inc ari")]

    def hub_of(tasks):
        for each in tasks:
            each["task_ids"]["target"] = {"required": each["task_ids"]["target"]["optional"]}
        return Hub(make_hub(tmp_path, *tasks), target="inc ili")

    with warnings.catch_warnings(action="error", category=JaxurWarning):
        assert hub_of(both(horizon={"required": [0]})).horizon(forecast_of().past) == 1
    with pytest.warns(JaxurWarning, match="also requires the target 'inc ari'"):
        hub_of(both(horizon={"required": [0]}, location={"required": [*PEOPLE]})).horizon(forecast_of().past)


def latest_counts():
    rng = np.random.default_rng(1)
    rows = [(day, code, NAMES[code], rng.poisson(100)) for day in days("2024-10-12", 14) for code in PEOPLE]
    table = pd.DataFrame(rows, columns=["date", "location", "location_name", "value"])
    return table.assign(weekly_rate=table["value"] / table["location"].map(PEOPLE) * 1e5)


def test_codes_beside_names_reach_the_hub(tmp_path):
    hub = Hub(make_hub(tmp_path, task(COUNT)))
    latest_counts().to_csv(tmp_path / "counts.csv", index=False)
    forecast_of(jaxur.read_counts(tmp_path / "counts.csv")).save(tmp_path / "saved.jaxur")
    forecast = jaxur.load(tmp_path / "saved.jaxur")
    medians = hub.table(forecast).query("horizon == 0 and output_type_id == 0.5").set_index("location")["value"]
    expected = dict(zip(forecast.past.names, np.sort(forecast.reported[:, :, 0], axis=0)[99], strict=True))
    assert medians.to_dict() == {code: expected[name] for code, name in NAMES.items()}
    without_codes = forecast_of(names=NAMES.values())
    with pytest.raises(InputError, match=r"for only 1 of the 4 series.*--hub-location"):
        hub.table(without_codes)
    assert set(Hub(whole_hub(tmp_path)).table(without_codes)["location"]) == set(PEOPLE)


@pytest.mark.parametrize("only", [None, [COUNT], ["01", "02", "04", "US"]])
@pytest.mark.parametrize("kind", ["csv", "parquet"])
def test_a_hubs_time_series_reaches_its_file(tmp_path, kind, only):
    latest = latest_counts().rename(columns={"value": "observation"})
    latest = latest.drop(columns=["location_name", "weekly_rate"]) if kind == "parquet" or only != [COUNT] else latest
    versions = pd.concat(latest[latest["date"] <= day].assign(as_of=day) for day in days("2024-12-07", 6))
    versions["observation"] -= 5 * ((versions["date"] == versions["as_of"]) & (versions["date"] < "2025-01-11"))
    shares = versions.assign(target=SHARE, observation=versions["observation"] / 7919)
    path = tmp_path / f"time-series.{kind}"
    getattr(pd.concat([versions.assign(target=COUNT), shares]), f"to_{kind}")(path, index=False)
    hub = Hub(make_hub(tmp_path, task(SHARE, "proportion"), task(COUNT)))
    panel, triangle = load_counts(path, CountsOptions(only=only)), load_either(path, EitherOptions(only=only))
    assert hub.horizon(triangle) == 4
    for data in (panel, triangle.known_at()):
        assert data.values.sum() == latest["observation"].sum()
        table = hub.table(forecast_of(data))
        assert set(zip(table["target"], table["location"], strict=True)) == {(COUNT, code) for code in PEOPLE}


def test_series_named_by_target_place_and_age_go_where_they_belong(tmp_path):
    samples = {"sample": output() | {"output_type_id_params": {"type": "integer", "max_samples_per_task": 5}}}
    targets, ages = ("inc ili", "inc ari"), optional("young", "old")
    make_hub(tmp_path, *(task(name, outputs=samples, age=ages) for name in targets))
    series = [(place, age, target) for place in ("01", "US") for age in ages["optional"] for target in targets]
    forecast = forecast_of(names=[" / ".join(labels) for labels in series])
    forecast.reported[:] = np.arange(8)[:, None]
    table = Hub(tmp_path).table(forecast)
    assert [series[int(row)] for row in table["value"]] == list(table[["location", "age", "target"]].itertuples(False))
    assert table.groupby("output_type_id")["value"].agg(["nunique", "size"]).to_numpy().tolist() == [[1, 4]] * 40


def test_the_template_of_metadata_follows_the_hubs_schema_and_is_never_overwritten(tmp_path):
    yaml = pytest.importorskip("yaml")
    person = {"type": "object", "properties": {"name": {}, "orcid": {}}, "required": ["name"]}
    fields = {"team_abbr": {}, "model_abbr": {}, "people": {"type": "array", "items": person}, "site": {}}
    fields["license"] = {"description": "Who may\nuse it: see #2", "enum": ["A", "B"]}
    schema = {"properties": fields, "required": ["team_abbr", "model_abbr", "people", "license"]}
    make_hub(tmp_path / "hub", task(COUNT), **{"hub-config/model-metadata-schema.json": json.dumps(schema)})
    submission = HubOptions(hub=tmp_path / "hub", hub_model="no-1").submission(forecast_of(), 4)
    path = tmp_path / "out" / "no-1.yml"

    def deliver_to(folder):
        deliver(Analysis("Forecast", pd.DataFrame({"x": [1]})), OutputOptions(out=folder), submission=submission)

    deliver_to(path.parent)
    expected = {"team_abbr": "no", "model_abbr": "1", "people": [{"name": None}], "license": None}
    assert yaml.safe_load(path.read_text()) == expected and '"A" | "B"' in path.read_text()
    path.write_text("filled in")
    deliver_to(path.parent)
    deliver_to(among_forecasts := tmp_path / "hub" / "model-output" / "no-1")
    assert path.read_text() == "filled in" and not list(among_forecasts.glob("*.yml"))
