"""Results use the counts as they were reported, and only those known by their date."""

import numpy as np
import pandas as pd
import pytest

import jaxur
from jaxur import Calendar, JaxurWarning, Panel
from jaxur.inference.problem import Problem
from jaxur.workflows.past_forecasts import Schedule

pytest.importorskip("jaxur.endemic")
pytestmark = pytest.mark.filterwarnings("ignore:.*lists every finding")


def test_a_first_outbreak_after_zeros_raises_an_alert():
    counts = np.random.default_rng(0).poisson(15, (8, 104)) * (np.arange(104) >= 98)
    assert len(jaxur.fit(jaxur.EndemicEpidemic(0.25), counts).alerts()) == 8


def test_later_counts_change_no_alert():
    rng = np.random.default_rng(0)
    counts = rng.poisson(20, (8, 104))
    counts[:, 60] *= 3
    counts[:4, 100] *= 3
    counts[:, 101:] *= rng.integers(1, 30, (8, 3))
    model = jaxur.EndemicEpidemic(0.25)
    then, later = jaxur.fit(model, counts[:, :101]).alerts(), jaxur.fit(model, counts).alerts(4)
    assert len(then) >= 4
    pd.testing.assert_frame_equal(then, later[later["time"] == 100], rtol=0.01)


def test_a_schedule_that_shows_only_later_changes_no_alert():
    rng, weekday = np.random.default_rng(0), np.arange(104) % 7
    counts = rng.poisson([[3]] * 4 + [[40]] * 4, (8, 104))
    weekly = np.add.reduceat(counts[:, 71:99], [0, 7, 14, 21], axis=1)
    counts[:, 71:] = 0
    counts[:, np.flatnonzero(weekday == 0)[-4:]] = weekly * [1, 1, 3, 1]
    model, panel = jaxur.EndemicEpidemic(0.25), Panel(counts, None, Calendar.dated("2024-01-01", "day", 104))
    fits = [jaxur.fit(model, panel.between(end=panel.times[last])) for last in (77, 91, 103)]
    assert not np.array_equal(fits[0].panel.unreported, fits[2].panel.unreported[:, :78])
    found = [fit.alerts(len(fit.panel.times) - 77) for fit in fits]
    assert len(found[0]) and len(found[1]) >= len(found[0]) + 4
    for then, last in zip(found, (77, 91), strict=False):
        pd.testing.assert_frame_equal(then, found[2][found[2]["time"] <= panel.times[last]], rtol=0.01)


def test_a_backtest_knows_of_a_backlog_only_once_it_has_come():
    counts = np.random.default_rng(0).poisson(100, 80)
    counts[70], counts[62:70] = counts[62:71].sum(), 0
    panel = Panel(counts, None, Calendar.dated("2024-01-01", "day", 80))
    bound = Problem.bind(jaxur.EndemicEpidemic(0.25), panel).panel
    during, after = Schedule(np.array([66, 75]), 1, 10, 0, panel).pasts(bound, np.arange(2)).values
    assert np.array_equal(during[:66], counts[:66]) and after[62:71].min() > 50


def test_true_counts_beyond_the_population_get_a_warning():
    panel = Panel(np.full((2, 30), 100), ["a", "b"], covariates={"population": {"a": 1e6, "b": 1e4}})
    with pytest.warns(JaxurWarning, match="'b' reach 12,000.*population of 10,000. "):
        Problem.bind(jaxur.EndemicEpidemic(0.25), panel)
    with pytest.warns(JaxurWarning, match="population of 900, .* So do the reports"):
        Problem.bind(jaxur.EndemicEpidemic(0.25), panel.with_covariates({"population": 900}))
