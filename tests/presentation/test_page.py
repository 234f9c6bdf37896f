"""A page's own numbers, read back from its text."""

import dataclasses
import html
import json
import re

import numpy as np
import pandas as pd
import pytest

import jaxur
from jaxur.cli.analyses.study import _finding, _summary
from jaxur.plotting.drawing import figure_of
from jaxur.plotting.fit import plot_intervals
from jaxur.plotting.series import of_completed_counts, plot_forecast, plot_reconstruction
from jaxur.presentation import journal, terminal
from jaxur.presentation.analysis import Analysis
from jaxur.presentation.answer import Answer
from jaxur.presentation.documents import as_html
from jaxur.presentation.sheets.reading import reading

NUMBER = r"\d+(?:,\d{3})*(?:\.\d+)?"


def page_of(answer, **given):
    return as_html(Analysis("t", pd.DataFrame(), answer=lambda: answer), {}, 0, **given).partition("<script>")[0]


def numbers(text):
    return [float(x.replace(",", "")) for x in re.findall(NUMBER, text)]


def facts_of(page):
    return {name: html.unescape(text) for name, text in re.findall("<dt>(.*?)</dt><dd>(.*?)</dd>", page)}


def table_of(page):
    """The text of each cell, with a space for each tag."""
    rows = re.findall("<tr.*?</tr>", page.partition('id="series"')[2].partition("</table>")[0])
    head, *body = ([re.sub("<.*?>", " ", x).strip() for x in re.findall("<t[hd].*?</t[hd]>", row)] for row in rows)
    return pd.DataFrame(body, columns=head).set_index("Series")


def column(table, opening):
    (name,) = [name for name in table if re.match(opening, name)]
    return table[name]


@pytest.mark.parametrize("seeds", np.arange(120).reshape(4, -1).tolist(), ids=lambda seeds: seeds[0])
def test_no_two_numbers_on_a_page_disagree(random_answer, seeds):
    for seed in seeds:
        answer = random_answer(seed)
        page, panel, late = page_of(answer), answer.reported, answer.nowcast is not None
        facts, lead = facts_of(page), re.search('class="lead">.*?<h2>(.*?)</h2>', page)[1]
        window, level = 7 if panel.calendar.unit == "day" else 1, numbers(lead)[0]
        drawn = json.loads(re.search('application/json">(.*?)</script>', page)[1])["subject"]["lines"]
        so_far = panel.values[:, -window:].sum()
        assert sum(drawn[0]["parts"][0][0][-window:]) == so_far
        assert ("once late reports are in" in lead) == late == (drawn[0]["label"] == "reported so far")
        if late:
            told, lower, upper = numbers(facts["How sure"])[:3]
            assert told == so_far <= lower <= level <= upper
        else:
            assert level == so_far and " reported case" in lead
        if seed % 2:
            rate = 1e5 * level / panel.covariates["population"].sum()
            assert numbers(facts["Counted"])[0] == pytest.approx(rate, rel=0.006)

        chance = int(re.search(r"rise is \D*(\d+)%", facts["How sure"])[1])
        pace = re.search(r": ([+−])(\d+)", facts["How sure"])
        coming, *_, lower, upper = numbers(facts["Next"])
        assert lower <= coming <= upper
        assert coming == np.median(answer.forecast[:, :, :window].sum(axis=(1, 2)))
        if window == 1:
            assert [part[0][0] for part in drawn[-1]["parts"]] == [coming, lower, upper]
        assert ("Later" in facts) == (answer.forecast.shape[2] >= 2 * window)
        if "Later" in facts:
            assert numbers(facts["Later"])[0] == np.median(answer.forecast[:, :, -window:].sum(axis=(1, 2)))
        r = numbers(facts["R"])[0] if facts["R"][0].isdigit() else 1
        if lead.endswith("rising."):
            assert chance >= 90 and pace[1] == "+" and coming >= 0.95 * level
            assert (coming < level) == ("rise is expected to pause" in facts["Next"])
            assert (r < 1) == ("can rise while it is below 1" in facts["R"])
        elif lead.endswith("falling."):
            assert chance <= 10 and pace[1] == "−" and coming <= 1.05 * level
            assert (coming > level) == ("fall is expected to pause" in facts["Next"])
            assert (r > 1) == ("above 1 while they fall" in facts["R"])
        elif "no clear" in lead:
            assert 10 <= chance <= 90
            assert late or ("do not show yet" in facts["Next"]) == (not lower <= level <= upper)
        if len(panel) > 1:
            agrees_with_its_table(answer, table_of(page), facts, level, so_far, chance)


def agrees_with_its_table(answer, table, facts, level, so_far, chance):
    parts, total = table[:-1], table[-1:]
    reported = [numbers(cell)[0] for cell in column(table, "Reported|So far")]
    assert sum(reported[:-1]) == reported[-1] == so_far
    levels = np.array([numbers(cell)[0] for cell in column(table, "Reported|Expected")])
    assert levels[-1] == level and numbers(column(total, "Trend").item()) == [chance]
    assert numbers(column(total, "Next").item()) == np.array(numbers(facts["Next"]))[[0, -2, -1]].tolist()

    named = re.search(r"Rising in (.*?)\.", facts["Where to look"])
    rising = parts.index[column(parts, "Trend").str.contains("↑")]
    assert bool(named) == bool(len(rising)) and set(re.findall(r"s\d", named[1] if named else "")) <= set(rising)
    alerted = parts.index[parts["Alerts"] != "0"]
    assert set(alerted) == set(answer.alerts["series"]) and ("Unusually high" in facts["Where to look"]) == any(alerted)

    assert ("Shared R" in table) == ("shared by all series" in facts["R"]) == answer.joint
    r, lower, _ = np.array([numbers(cell) or [np.nan] * 3 for cell in column(parts, "R now|Shared R")]).T
    if not answer.joint and np.isfinite(r).any():
        typical, cases = numbers(facts["R"])[0], levels[:-1] * np.isfinite(r)
        assert max(cases[r > typical].sum(), cases[r < typical].sum()) <= cases.sum() / 2
        above = re.search(r"above 1 in (\d+) of", facts["R"])
        assert (lower > 1).sum() <= (int(above[1]) if above else 0) <= (lower >= 1).sum()


def weekly(values, names=None, start="2024-01-01"):
    return jaxur.Panel(values, names, jaxur.Calendar.dated(start, "week", np.shape(values)[-1]))


def test_the_counts_set_the_scale():
    forecast = np.geomspace(10, 1e6, 101).round()[:, None, None] * [1, 1]
    page = page_of(Answer(weekly([100] * 30), forecast=forecast))
    assert max(numbers(" ".join(re.findall(r'text-anchor="end"[^>]*>([\d,]+)<', page)))) == 300
    assert f"where a band is cut; it reaches {forecast[-3, 0, 0]:,.0f}" in page
    assert "is cut" not in page_of(Answer(weekly([100] * 30), forecast=forecast.clip(max=200)))

    table = pd.DataFrame({"series": 0, "time": [30, 31], "median": 100, "lower": 10, "upper": [200, 1e6]})
    (ax,) = figure_of(plot_forecast(pd.DataFrame([100] * 30), table, table, "reported", 0.95)).axes
    assert ax.get_ylim()[1] < 300 and ax.lines[-1].get_xdata().tolist() == [31]


def test_changes_match_series_by_name_and_periods_by_date():
    now = weekly([[10, 10, 10, 13, 50, 9], [20, 20, 20, 20, 21, 22], [5] * 6], ["a", "b", "new"])
    old = weekly([[20, 20, 20], [10, 10, 11], [1, 1, 1]], ["b", "a", "gone"], "2024-01-08")
    forecast = np.array([20, 10, 1])[:, None] + np.linspace(-2, 2, 5)[:, None, None] * [1, 1]
    earlier = Answer(old, forecast=forecast, alerts=pd.DataFrame({"series": ["b"], "time": old.times[-1:]}))
    alerts = pd.DataFrame({"series": ["a"], "time": now.times[4:5]})
    facts = facts_of(page_of(Answer(now.take([0, 1]), alerts=alerts, earlier=earlier)))
    assert facts["Then"].startswith("31 in the week from 22 Jan 2024")
    assert facts["Its forecast"] == (
        "About 30 in the week from 29 Jan 2024 (95% interval 26 to 34). The reports came to 71, above that interval. "
        "Their own interval held in 1 of 2 series. Above it: a."
    )
    assert facts["Alerts"] == "New in a. Over in b."
    assert facts["Revisions"] == "One earlier count has changed, from 11 to 13 (a, 22 Jan 2024)."
    # A sum that has gained a series is no match for the earlier one.
    facts = facts_of(page_of(Answer(now, earlier=earlier)))
    assert "Then" not in facts and facts["Its forecast"].startswith("Their own interval held in 1 of 2 series.")
    assert "Its forecast" not in facts_of(page_of(Answer(old, earlier=earlier)))
    assert "Since the last run" not in page_of(Answer(old, earlier=Answer(now)))


def test_a_map_shades_each_place_by_its_own_series(squares):
    pytest.importorskip("shapely")
    panel = weekly(np.outer([1, 100, 10, 3], [5] * 20), ["<a>", "b", "c", "far"])
    with journal.recording([]):
        page = page_of(Answer(panel), places=jaxur.read_neighbours(squares(["C", "lake", "<a>", "b"])))
    places = re.findall(r'<use href="#place(\d)" fill="#(\w+)" data-row="(\d)"><title>(.*?)</title>', page)[:3]
    assert [(place, row, text) for place, _, row, text in places] == [
        ("0", "2", "c: 50"),
        ("2", "0", "&lt;a&gt;: 5"),
        ("3", "1", "b: 500"),
    ]
    assert np.argsort([sum(bytes.fromhex(fill)) for _, fill, _, _ in places]).tolist() == [2, 0, 1]
    assert "no outline for &#x27;far&#x27;" in page


def test_a_warning_from_outside_a_run_reaches_no_page():
    answer = Answer(weekly(np.full((1, 20), 5), ["a"]))
    journal.warn("Of another matter.")
    assert "Of another matter." not in page_of(answer)
    with journal.recording([]):
        journal.warn("Of this run.")
        assert "Of this run." in page_of(answer)


def test_a_bound_shows_only_beside_a_note():
    shown = pd.DataFrame({"series": list("abc"), "status": ["boundary", "boundary", "all_zero"]})
    analysis = Analysis("t", shown, attention=pd.DataFrame({"series": ["b"], "reason": "No R."}))
    assert terminal.render(analysis, None, True).split()[3::2] == ["converged", "boundary", "all_zero"]


def test_a_study_is_summed_up_for_every_quantity():
    given = {"scenario": list("xxyy"), "parameter": ["nu", "r_eff"] * 2, "truth": [15, 0.5] * 2, "rmse": [5, 0.1] * 2}
    rows = pd.DataFrame(given).assign(bias=[-4, 0.01, 1, 0], bias_mcse=[0.3, 0.01] * 2, coverage=[0.6, 0.94, 0.9, 0.96])
    assert _summary(rows).values.tolist() == [
        ["nu", "15", "−4 to +1", "60% to 90%"],
        ["r_eff", "0.5", "+0 to +0.01", "94% to 96%"],
    ]
    sentence = _finding("e", rows.assign(replicates=200, failures=0), 0.95)
    assert "is biased in nu. " in sentence and sentence.endswith(
        "60% to 96% of the time, and clearly too seldom for nu."
    )


def test_a_users_noun_stays_text(random_answer):
    page = page_of(dataclasses.replace(random_answer(1, series=2), noun="</script><b>"))
    assert "<b>" not in page and page.count("</script>") == 1


def test_a_plot_gives_back_the_numbers_that_it_was_drawn_from():
    rng, names = np.random.default_rng(0), pd.Index(["a$", "b"])
    table = pd.DataFrame({"series": names.repeat(400), "time": np.tile(pd.date_range("2024-01-01", periods=400), 2)})
    table[["reported", "lower", "mean", "upper"]] = np.sort(rng.poisson(50, (800, 4)))
    found = reading(of_completed_counts(plot_reconstruction(names, table, 0.9)))
    shown, last = found.table.set_index(["panel", "at"]), table.groupby("series").tail(300)
    assert found.is_cut and shown.index.tolist() == list(zip(last.series, last.time.astype(str), strict=True))
    labels = ["reported, or a nowcast's median", "90% interval, lower", "true, estimated", "90% interval, upper"]
    np.testing.assert_array_equal(shown[labels], last[["reported", "lower", "mean", "upper"]])
    assert f"a$: true, estimated from {table['mean'][:400].min()} to {table['mean'][:400].max()}" in found.description

    rows = [(name, x, i + j, i + j - 1, i + j + 2) for i, x in enumerate(["nu", "phi"]) for j, name in enumerate(names)]
    estimates = pd.DataFrame(rows, columns=["series", "parameter", "estimate", "lower", "upper"])
    found = reading(plot_intervals(estimates, 0.9))
    assert found.table.to_numpy().tolist() == estimates.iloc[:, [1, 0, 2, 3, 4]].to_numpy().tolist()
