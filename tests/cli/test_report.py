import base64
import re
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest

import jaxur
from jaxur.cli.output import OutputOptions, deliver
from jaxur.presentation import journal
from jaxur.presentation.analysis import Analysis
from jaxur.presentation.answer import Answer, Band
from jaxur.presentation.sheets.sheet import Sheet

pytest.importorskip("jaxur.endemic")

HOSTILE = ["</script><b>x</b><script>ran=1</script>", "$x^$ & <b>", "東京\x07 =1+1"]

DESKTOP, PHONE = (1280, 720), (375, 667)


@pytest.fixture(scope="module")
def page(weekly_counts, tmp_path_factory):
    from jaxur.cli.app import run

    folder = tmp_path_factory.mktemp("report")
    weekly_counts.set_axis(HOSTILE, axis=1).assign(Quiet=0).to_csv(folder / "a&b.csv")
    assert run(["fit", "endemic", f"{folder}/a&b.csv", "--reporting", "0.25", "--report", f"{folder}/r.html"]) == 0
    return folder / "r.html"


def test_the_page_tells_everything(page):
    text = page.read_text(encoding="utf-8")
    for part in ("further cases", "π = 25%", "1 of 4 series could not be fitted", "Quiet", "--reporting 0.25"):
        assert part in text
    assert f"jaxur {jaxur.__version__}" in text
    assert "could not be drawn" not in text
    assert text.count("<script") == 2 and "boundary</td>" not in text.partition("In detail")[0]
    assert " is at 0" not in text.partition("Each series")[0]
    assert all(url.startswith("data:") for url in re.findall(r'(?:src|href)="([^"#][^"]*)', text))


def test_plots_spell_names_as_they_are(page):
    images = re.findall(r"svg\+xml;base64,([^\"]+)", page.read_text(encoding="utf-8"))
    assert len(images) == 5
    for image in images:
        texts = set(ElementTree.fromstring(base64.b64decode(image)).itertext())
        assert set(HOSTILE[:2]) <= texts


@pytest.mark.parametrize(
    ("size", "scheme", "scripts"), [(DESKTOP, "dark", True), (PHONE, "light", True), (PHONE, "dark", False)]
)
def test_the_first_screen_answers(browser, visit, page, weekly_counts, size, scheme, scripts):
    find = visit(page, size, scheme, scripts)
    (answer,), (chart,) = find("#answer"), find("#overall canvas" if scripts else "#overall svg")
    assert f"{weekly_counts.iloc[-1].sum()} reported cases in the week from 25 Dec 2023" in answer.text
    assert re.search(r"rising|falling|no clear rise", find("#answer h2")[0].text)
    assert re.search(r"About \d+ in the week from 1 Jan 2024 \(95% interval \d+ to \d+\)", answer.text)
    assert chart.rect["y"] + chart.rect["height"] <= size[1]
    assert max(x.rect["x"] + x.rect["width"] for x in find("#answer *:is(dd, figure), #series .table")) <= size[0]
    assert ("255, 255, 255" in find("body")[0].value_of_css_property("background-color")) == (scheme == "light")
    assert not browser.get_log("browser")


def test_sorting_searching_and_hovering(browser, visit, page, weekly_counts):
    from selenium.webdriver import ActionChains

    find = visit(page)
    find("#series thead button")[1].click()
    latest = [int(cell.get_property("textContent")) for cell in find("tr[data-row] td:nth-of-type(1)")]
    assert latest == sorted([*weekly_counts.iloc[-1], 0], reverse=True)

    find("#series input")[0].send_keys("</SCRIPT>")
    assert [name.text for name in find("tr[data-row]:not([hidden]) button, #charts h3")] == [HOSTILE[0]] * 2
    assert not find("b")
    assert browser.execute_script("return window.ran") is None

    browser.execute_script("arguments[0].scrollIntoView()", area := find("#charts .u-over")[0])
    ActionChains(browser).move_to_element(area).perform()
    date, count = find("#charts .readout")[0].text.split(": reported ")
    assert int(count) == weekly_counts.loc[pd.Timestamp(date), "North"]
    assert not browser.get_log("browser")


@pytest.mark.parametrize(
    ("family", "length", "params", "varied"),
    [
        ("endemic --reporting 0.5", 416, "nu=15,phi=0.4,kappa=0.3,psi=0.1,lambda1=50", "kappa=0,0.3"),
        ("inar", 260, "alpha=0.5,rate=2,omega=0.6,q=0.3", "q=0.2,0.4"),
        ("arma", 300, "ar1=0.7,mean=10,variance=1,omega=0.3,q=0.7", "q=0.65,0.7"),
    ],
)
def test_every_family_answers_and_draws_its_plots(cli, family, length, params, varied):
    """Each length is that of the family's other tests, whose programs it shares."""
    pytest.importorskip(f"jaxur.{family.split()[0]}")
    Path("series.csv").write_text(cli("simulate", *family.split(), "--param", params, "--length", length).out)
    verbs = {"fit": "--forecast 2 --level 0.9", "sample": "--draws 50 --warmup 100", "sensitivity": f"--vary {varied}"}
    if not family.startswith("endemic"):
        del verbs["sample"]  # a posterior's page has no family's code in it, and NUTS is slow to compile
    for verb, flags in verbs.items():
        assert cli(verb, *family.split(), "series.csv", *flags.split(), "--report", "r.html").code == 0
        text = Path("r.html").read_text(encoding="utf-8")
        assert "<img" in text
        assert re.search(r"The chance of a rise is .*% interval", text)
        assert ("<dt>Next</dt><dd>About" in text) == (verb != "sensitivity")


def test_thousands_of_series_lead_with_an_overview(tmp_path):
    names = [f"region {i}" for i in range(5000)]
    shown = pd.DataFrame({"series": names, "status": ["converged"] * 4999 + ["all_zero"], "R": np.linspace(0, 1, 5000)})
    attention = pd.DataFrame({"series": names[-1:], "reason": "Every value is 0."})
    deliver(Analysis("t", shown, attention=attention, failed=1, total=5000), OutputOptions(report=tmp_path / "r.html"))
    in_view = re.sub("<details.*?</details>", "", (tmp_path / "r.html").read_text(encoding="utf-8"), flags=re.S)
    assert in_view.index("region 4999") < in_view.index("<strong>4,999</strong> converged")
    assert in_view.count("<tr>") < 10


def test_a_plot_that_fails_is_told(tmp_path):
    def broken():
        raise ValueError("no luck")

    analysis = Analysis("t", pd.DataFrame({"a": [1]}), figures={"Trend": broken})
    with journal.recording([]):
        deliver(analysis, OutputOptions(report=tmp_path / "r.html"))
    assert "could not be drawn (Trend): no luck" in Path(tmp_path / "r.html").read_text(encoding="utf-8")


def test_a_plot_of_nothing_gives_no_warnings(tmp_path, recwarn, caplog):
    def cramped():
        sheet = Sheet.of("東京", 1, size=(0.1, 0.1))
        sheet.panes[0].line([1, 1], [np.nan, np.inf])
        return sheet

    deliver(Analysis("t", pd.DataFrame({"a": [1]}), figures={"A": cramped}), OutputOptions(report=tmp_path / "r.html"))
    assert "<img" in (tmp_path / "r.html").read_text(encoding="utf-8")
    assert not [*recwarn, *caplog.records]


def test_a_thousand_long_series_stay_under_10_mb(tmp_path):
    rng, shape = np.random.default_rng(0), (1000, 900)
    panel = jaxur.Panel(rng.poisson(5000, shape), calendar=jaxur.Calendar.dated("2001-01-01", "week", shape[1]))
    r, true = (Band(*scale * rng.uniform(0.5, 1.5, (3, *shape))) for scale in (1, 100_000))
    answer = Answer(panel, forecast=rng.poisson(5000, (50, 1000, 12)), r=r, true=true)
    wide = pd.DataFrame(rng.random((10_000, 10))).assign(series=np.arange(10_000) // 10)
    parts = [Analysis("more", wide, tables={"detail": lambda: wide[::-1]})]
    analysis = Analysis("t", wide, total=1000, parts=parts, answer=lambda: answer)
    deliver(analysis, OutputOptions(report=tmp_path / "r.html"))
    assert (tmp_path / "r.html").stat().st_size < 10_000_000
    assert (tmp_path / "r.html").read_text(encoding="utf-8").count("<tr data-row") == 1000


def test_an_update_tells_how_the_last_page_fared(cli, counts_file, weekly_counts):
    fit = "fit", "endemic", counts_file, "--reporting", "0.25"
    assert cli(*fit, "--to", "2023-12-18", "--save", "last.jaxur", "--report", "old.html").code == 0
    revised = weekly_counts.copy()
    revised.iloc[-3, 1] += 7
    revised.iloc[-1, 0] = 300
    revised.to_csv(counts_file)
    flags = "--update", "last.jaxur", "--forecast", 4, "--title", "<Week 52>", "--counted", "admissions"
    assert cli(*fit, *flags, "--report", "new.html").code == 0
    old, new = (Path(name).read_text(encoding="utf-8") for name in ("old.html", "new.html"))
    promised = re.search(r"<dt>Next</dt><dd>(.*?\)\.)", old)[1]
    assert f"{promised} The reports came to {revised.iloc[-1].sum()}, above that interval." in new
    assert "New in North." in new and f"to {revised.iloc[-3, 1]} (South, 11 Dec 2023)" in new
    assert "<title>&lt;Week 52&gt;</title>" in new and f"{revised.iloc[-1].sum()} reported admissions" in new
    forecasts = re.findall(r">(\w+)</td><td>2024-01-01</td><td>1</td>" + r"<td>(\d+)</td>" * 3, new)
    assert len(forecasts) == 3
    for name, median, lower, upper in forecasts:
        assert re.search(rf"<button>{name}</button>.*>{median}<small>{lower}–{upper}</small>", new)


@pytest.mark.parametrize(
    ("flags", "said"),
    [("--title x", "add --report"), ("--report r.html --map counts.csv", "counts.csv is not valid JSON")],
)
def test_the_pages_flags_are_refused_before_any_work(cli, counts_file, flags, said):
    run = cli("fit", "endemic", counts_file, *flags.split())
    assert run.code == 2 and said in run.err and "Read" not in run.err
