"""A page in Chromium: by keys, by touch, on paper, and under an accessibility checker."""

import base64
import dataclasses
import io
import time

import numpy as np
import pandas as pd
import pytest
from matplotlib.image import imread

import jaxur
from jaxur.presentation.analysis import Analysis
from jaxur.presentation.answer import Answer, Band, Chart
from jaxur.presentation.documents import as_html
from jaxur.presentation.sheets.sheet import Sheet

NAMES = ["Ávila", "Łódź", "=1+1"]
PHONE = 375, 667


@pytest.fixture(scope="module")
def answer(random_answer, squares):
    pytest.importorskip("shapely")
    answer = random_answer(3, series=3, unit="week", late=True, names=NAMES)
    panel = answer.reported
    earlier = Answer(panel.between(end=panel.times[-2]).with_values(panel.values[:, :-1] + 1), forecast=answer.forecast)
    share = Chart("The share found", "share", Band(*(part / 4 for part in answer.r)), share=True)
    places = jaxur.read_neighbours(squares(NAMES))
    return dataclasses.replace(answer, earlier=earlier, places=places, charts=[share])


@pytest.fixture(scope="module")
def page(answer, tmp_path_factory):
    analysis = Analysis(
        "A fit",
        pd.DataFrame({"series": NAMES, "psi": [0.1, 0.2, 0.3]}),
        findings=["Something."],
        figures={"A plot.": lambda: Sheet.of("Folded away", 1)},
        attention=pd.DataFrame({"series": NAMES[:1], "reason": "A doubt."}),
        glossary={"psi": "The overdispersion."},
        answer=lambda: answer,
    )
    path = tmp_path_factory.mktemp("page") / "r.html"
    path.write_text(as_html(analysis, {}, 0, "Week 3"), encoding="utf-8")
    return path


def press(find, place, text):
    next(button for button in find(f"{place} .tools button") if button.text == text).click()


def reading(answer, back):
    """How the first chart's line of values begins, so many periods before the last report."""
    day, count = answer.reported.times[-1 - back], answer.reported.values[:, -1 - back].sum()
    return f"{day.day} {day:%b %Y}: reported so far {count:,.0f}".replace("Sep ", "Sept ")


@pytest.mark.parametrize(("size", "scheme"), [((1280, 720), "light"), (PHONE, "dark")])
def test_axe_finds_no_fault(browser, visit, page, size, scheme):
    axe = pytest.importorskip("axe_selenium_python").Axe(browser)
    find = visit(page, size, scheme)
    press(find, "#overall", "Data")
    browser.execute_script("document.querySelectorAll('details').forEach((x) => (x.open = true))")
    axe.inject()
    found = axe.run({"exclude": ["#overall tbody tr:nth-child(n + 3)"]}, {"resultTypes": ["violations"]})
    assert not [(fault["id"], [node["html"][:120] for node in fault["nodes"]]) for fault in found["violations"]]
    assert "color-contrast" in {rule["id"] for rule in found["passes"]}
    assert browser.execute_script("return document.documentElement.scrollWidth") <= size[0]


def test_keys_read_and_zoom(browser, visit, page, answer):
    from selenium.webdriver import Keys

    find = visit(page)
    (plot,), (readout,) = find("#overall .plot"), find("#overall .readout")
    whole = plot.get_attribute("aria-label")
    expected = np.median(answer.nowcast[:, :, -1].sum(axis=1))
    assert readout.text.startswith(f"{reading(answer, 0)}; expected with late reports {expected:,.0f} (")
    assert readout.text in whole
    plot.send_keys(Keys.LEFT * 8)
    assert readout.text == reading(answer, 8)
    plot.send_keys("+++")
    assert plot.get_attribute("aria-label") != whole
    plot.send_keys(Keys.LEFT * 10)
    assert readout.text == reading(answer, 18)
    plot.send_keys(Keys.ESCAPE)
    assert plot.get_attribute("aria-label") == whole
    assert not browser.get_log("browser")


def test_touch_reads_and_zooms(browser, visit, page, answer):
    find = visit(page, PHONE)
    (area,), (readout,) = find("#overall .u-over"), find("#overall .readout")

    def touch_the_left_edge():
        point = {"x": area.rect["x"] + 2, "y": area.rect["y"] + 30 - browser.execute_script("return scrollY")}
        browser.execute_cdp_cmd("Input.dispatchTouchEvent", {"type": "touchStart", "touchPoints": [point]})
        browser.execute_cdp_cmd("Input.dispatchTouchEvent", {"type": "touchEnd", "touchPoints": []})
        return pd.Timestamp(readout.text.partition(":")[0])

    press(find, "#overall", "Zoom in")
    zoomed = touch_the_left_edge()
    press(find, "#overall", "Earlier")
    earlier = touch_the_left_edge()
    press(find, "#overall", "Reset")
    assert touch_the_left_edge() < earlier < zoomed and readout.text == reading(answer, 25)


def test_the_search_and_the_map_choose_a_series(visit, page):
    find = visit(page)
    (search,), (said,), (chosen,) = find("#series input"), find(".both output"), find("#charts h3")
    search.send_keys("LODZ")
    assert (said.text, chosen.text) == ("1 of 3", "Łódź")
    assert [place.get_attribute("data-row") for place in find("#maps .chosen")] == ["1", "1"]
    search.send_keys("x")
    assert said.text == "No series matches “LODZx”." and not chosen.is_displayed()
    find('#maps [data-row="0"]')[0].click()
    assert chosen.text == find("tr.chosen button")[0].text == "Ávila" and not find("tr[hidden]")


def test_tables_and_pictures_are_saved(browser, visit, page, answer, tmp_path):
    def saved(place, text, pattern):
        press(find, place, text)
        for _ in range(600):
            if files := [file for file in tmp_path.glob(pattern) if file.stat().st_size]:
                return files[0]
            time.sleep(0.05)
        pytest.fail(f"no {pattern} was saved")

    browser.execute_cdp_cmd("Browser.setDownloadBehavior", {"behavior": "allow", "downloadPath": str(tmp_path)})
    find = visit(page, scheme="dark")
    table = pd.read_csv(saved(".both", "Save CSV", "each-series.csv"), index_col=0).loc[[*NAMES[:2], "'=1+1"]]
    assert table["So far, latest week"].tolist() == answer.reported.values[:, -1].tolist()
    assert table["Next week"].tolist() == np.median(answer.forecast[:, :, 0], axis=0).tolist()
    press(find, "#overall", "Data")
    table = pd.read_csv(saved("#overall", "Save CSV", "all-*.csv"), index_col=0, parse_dates=True)
    assert table.loc[answer.reported.times, "reported so far"].tolist() == answer.reported.values.sum(axis=0).tolist()
    picture = imread(saved("#overall", "Save picture", "*.png"))[60:430, 110:, :3]
    assert np.median(picture) == 1 and (picture.max(axis=2) < 0.3).sum() > 500
    assert saved("#maps", "Save picture", "*.svg").read_text(encoding="utf-8").count("<path id=") == 3
    assert not browser.get_log("browser")


def test_a_dark_page_prints_as_a_whole_brief(browser, visit, page):
    pdfium = pytest.importorskip("pypdfium2")
    find = visit(page, scheme="dark")
    opening = [x.text for x in find("h1, #answer h2, #answer dd, #changes dd, #attention strong")]
    with pdfium.PdfDocument(io.BytesIO(base64.b64decode(browser.print_page()))) as pdf:
        first, *rest = ("".join(sheet.get_textpage().get_text_range().split()) for sheet in pdf)
        sheets = [np.array(sheet.render(rev_byteorder=True).to_numpy()[..., :3], int) for sheet in pdf]
        charts = [x.get_bounds() for sheet in pdf for x in sheet.get_objects([pdfium.raw.FPDF_PAGEOBJ_IMAGE])]
    assert not [text for text in opening if "".join(text.split()) not in first] and "Eachseries" not in first
    assert "Theoverdispersion." in "".join(rest) and "Foldedaway" in "".join(rest) and "Zoomin" not in first
    assert len(charts) == 3
    # The forecast is the last thing on a chart's right, and the only blue one on the first sheet.
    blue = np.flatnonzero((np.abs(sheets[0] - [0, 104, 163]).sum(axis=2) < 60).any(axis=0))
    assert 0.6 < blue.max() / sheets[0].shape[1] < 0.95
    assert all(np.median(sheet) > 240 for sheet in sheets)
