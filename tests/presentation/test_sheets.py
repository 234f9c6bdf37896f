"""A sheet's picture is read back as geometry: its marks must stand where its own tick labels say."""

import re
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest

from jaxur.plotting.drawing import figure_of
from jaxur.presentation.outlines import fitted_into, flattened
from jaxur.presentation.sheets.axes import numbers, x_axis, y_axis
from jaxur.presentation.sheets.picture import picture
from jaxur.presentation.sheets.shapes import shaded
from jaxur.presentation.sheets.sheet import GREEN, NO_VALUE, Map, Pane, Scale, Sheet

pytestmark = pytest.mark.filterwarnings("error")


def elements(sheet, tag):
    return list(ElementTree.fromstring(picture(sheet)).iter(f"{{http://www.w3.org/2000/svg}}{tag}"))


def points(sheet, **style):
    shape = next(x.get("d") for x in elements(sheet, "path") if style.items() <= x.attrib.items())
    return np.array(re.findall(r"[ML](\S+) ([-\d.]+)", shape), float), shape.count("M")


def value_at(sheet, anchor, coordinate):
    labels = [x for x in elements(sheet, "text") if x.get("text-anchor") == anchor]
    pixels = [float(x.get(coordinate)) - 4 * (coordinate == "y") for x in labels]
    return np.poly1d(np.polyfit(pixels, [float(x.text.replace("−", "-").replace(",", "")) for x in labels], 1))


@pytest.mark.parametrize("size", [1e-7, 0.03, 1, 4e4, 1e12])
@pytest.mark.parametrize("sideways", [False, True])
def test_marks_stand_where_the_labels_say(size, sideways):
    x, y = np.arange(6), size * np.random.default_rng(0).normal(3, 4, 6)
    sheet = Sheet("", [Pane(sideways=sideways, names=list("abcdef") * sideways)], 1, (9, 6))
    sheet.panes[0].points(x, y, GREEN)
    (across, down), _ = map(np.transpose, points(sheet, stroke=GREEN))
    found = value_at(sheet, "middle", "x")(across) if sideways else value_at(sheet, "end", "y")(down)
    np.testing.assert_allclose(found, y, atol=0.005 * np.ptp(y))
    if sideways:
        names = {x.text: float(x.get("y")) - 4 for x in elements(sheet, "text")}
        np.testing.assert_allclose(down, [names[name] for name in "abcdef"], atol=1)
    else:
        np.testing.assert_allclose(value_at(sheet, "middle", "x")(across), x, atol=0.02)


def test_a_gap_breaks_a_line_and_a_band():
    y, sheet = np.array([1, 2, np.nan, 3, 4, np.nan, np.nan, 2]), Sheet.of("", 1)
    sheet.panes[0].line(np.arange(8), y, GREEN)
    sheet.panes[0].band(np.arange(8), y - 1, y + 1, colour=GREEN)
    (line, strokes), (band, patches) = points(sheet, stroke=GREEN), points(sheet, fill=GREEN)
    assert (len(line), strokes, len(band), patches) == (5, 3, 10, 3)


def test_a_crowded_line_is_thinned_and_keeps_its_extremes():
    y, sheet = np.random.default_rng(0).normal(size=50_000), Sheet.of("", 1)
    sheet.panes[0].line(np.arange(len(y)), y, GREEN)
    found = value_at(sheet, "end", "y")(points(sheet, stroke=GREEN)[0][:, 1])
    assert len(found) < 2_000
    np.testing.assert_allclose([found.min(), found.max()], [y.min(), y.max()], atol=0.05)


@pytest.mark.parametrize("days", [1, 3, 20, 75, 400, 3000, 30_000])
def test_dates_are_named_for_their_place(days):
    pane = Pane()
    pane.points(pd.to_datetime("2019-12-20") + pd.to_timedelta([0, days], "D"), [1, 2])
    ticks = x_axis(pane, 8).ticks
    assert 2 <= len(ticks) <= 9
    assert re.search(r"\d{4}", next(iter(ticks.values())))
    for place, words in ticks.items():
        day = pd.Timestamp(place, unit="D")
        assert numbers(np.datetime64(day)) == place
        assert set(words.split()) <= {str(day.day), f"{day:%b}", str(day.year)}


@pytest.mark.parametrize("values", [[], [np.nan], [0, 0], [5, 5], [-3], [1, np.inf], [1e308, 1], [1, 1 + 1e-15]])
@pytest.mark.parametrize("limits", [(None, None), (0, None), (0, np.nan), (0, 0)])
def test_any_values_get_an_axis(values, limits):
    pane = Pane(y_limits=limits)
    pane.points(np.arange(len(values)), values)
    low, high, ticks = y_axis(pane, 5)
    assert low < high and len(set(ticks.values())) == len(ticks) >= 2


def test_text_is_never_markup_or_mathematics():
    sheet = Sheet.of_series("<b>", ["$x^$ & </svg>"])
    sheet.panes[0].line([0, 1], [0, 1], label="_mine")
    assert {"<b>", "$x^$ & </svg>", "_mine"} <= {x.text for x in elements(sheet, "text")}
    figure = figure_of(sheet)
    assert figure._repr_png_().startswith(b"\x89PNG") and figure.legends[0].texts[0].get_text().strip() == "_mine"


def test_both_renderers_shade_a_map_alike():
    square = np.array([[0, 0], [1, 0], [1, 1], [0, 1], [0, 0]], float)
    scale, shades = Scale(("#ffffff", "#ff0000", "#000000"), 0, 4, power=0.5), np.array([0, 1, 4, np.nan])
    sheet = Sheet("", [Pane(map=Map([[square + np.array([0, k])] for k in range(4)], shades, 2.0, scale))], 1, (4, 4))
    wanted = ["#ffffff", "#ff0000", "#000000", NO_VALUE]
    assert shaded(scale, shades).tolist() == wanted
    first, last = (points(sheet, fill=colour)[0] for colour in (wanted[0], wanted[3]))
    assert last[:, 1].max() < first[:, 1].min(), "north is up"
    assert np.ptp(first[:, 1]) == pytest.approx(2 * np.ptp(first[:, 0]), rel=0.01)
    (places,) = figure_of(sheet).axes[0].collections
    rgb = [list(bytes.fromhex(colour[1:])) for colour in wanted]
    np.testing.assert_allclose(places.to_rgba(places.get_array(), bytes=True)[:, :3], rgb, atol=2)


def test_a_map_across_the_date_line_stays_together():
    square = np.array([[0, 0], [4, 0], [4, 4], [0, 4], [0, 0]], float)
    outlines, aspect = flattened([[square + np.array([x, 58])] for x in (175, -179)])
    assert aspect == pytest.approx(2, rel=0.02)
    assert fitted_into(outlines, 2.0, 100, 100)[1] == pytest.approx([100, 80])
