import base64
import os
import re
import shutil
import subprocess
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest

import jaxur
from jaxur.cli.output import OutputOptions, deliver
from jaxur.presentation.analysis import Analysis

HOSTILE = ["<script>document.title='ran'</script>", "$x^$ & <b>", "東京\x07 =1+1"]
# Run in a copy of the page, once its images have been decoded.
PROBE = """<script>addEventListener("load", () => {
  const drawn = [...document.images].filter(image => image.naturalWidth > 0).length;
  const fits = document.documentElement.scrollWidth <= innerWidth;
  document.body.dataset.probe = [drawn, document.scripts.length, document.querySelectorAll("b").length, fits];
})</script>"""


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
    assert "<script" not in text
    assert all(url.startswith("data:") for url in re.findall(r'(?:src|href)="([^"]*)', text))


def test_plots_spell_names_as_they_are(page):
    images = re.findall(r"svg\+xml;base64,([^\"]+)", page.read_text(encoding="utf-8"))
    assert len(images) == 5
    for image in images:
        texts = set(ElementTree.fromstring(base64.b64decode(image)).itertext())
        assert set(HOSTILE[:2]) <= texts


def test_in_chromium(page, tmp_path):
    browser = os.environ.get("JAXUR_CHROMIUM") or shutil.which("chromium") or shutil.which("chromium-browser")
    if not browser:
        pytest.skip("Chromium is absent: install it, or set JAXUR_CHROMIUM to its path")
    # Without the page's own policy, so that the probe runs, and so would any script that slipped through.
    text = re.sub("<meta http-equiv[^>]*>", "", page.read_text(encoding="utf-8"))
    (copy := tmp_path / "probe.html").write_text(text + PROBE, encoding="utf-8")
    flags = ["--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-background-networking"]
    flags += ["--disable-component-update", "--disable-sync", "--window-size=500,800", "--dump-dom"]
    flags += ["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0)
    command = [browser, *flags, f"--user-data-dir={tmp_path / 'profile'}", copy.as_uri()]
    dom = subprocess.run(command, capture_output=True, encoding="utf-8", timeout=300, check=True).stdout
    assert 'data-probe="5,1,0,true"' in dom
    assert "<title>Endemic-epidemic fit of a&amp;b.csv</title>" in dom


@pytest.mark.parametrize(
    ("family", "params", "varied"),
    [
        ("endemic --reporting 0.5", "nu=15,phi=0.4,kappa=0.3,psi=0.1,lambda1=50", "kappa=0,0.3"),
        ("inar", "alpha=0.5,rate=2,omega=0.6,q=0.3", "omega=0.5,0.7"),
        ("arma", "ar1=0.7,mean=10,variance=1,omega=0.3,q=0.7", "q=0.65,0.7"),
    ],
)
def test_every_verb_draws_its_plots_for_every_family(cli, family, params, varied):
    Path("series.csv").write_text(cli("simulate", *family.split(), "--param", params, "--length", 120).out)
    verbs = {"fit": "--forecast 2 --level 0.9", "sample": "--draws 50 --warmup 100", "sensitivity": f"--vary {varied}"}
    for verb, flags in verbs.items():
        assert cli(verb, *family.split(), "series.csv", *flags.split(), "--report", "r.html").code == 0
        assert "<img" in Path("r.html").read_text(encoding="utf-8")


def test_thousands_of_series_lead_with_an_overview(tmp_path):
    names = [f"region {i}" for i in range(5000)]
    shown = pd.DataFrame({"series": names, "status": ["converged"] * 4999 + ["all_zero"], "R": np.linspace(0, 1, 5000)})
    attention = pd.DataFrame({"series": names[-1:], "reason": "Every value is 0."})
    deliver(Analysis("t", shown, attention=attention, failed=1, total=5000), OutputOptions(report=tmp_path / "r.html"))
    in_view = re.sub("<details>.*?</details>", "", (tmp_path / "r.html").read_text(encoding="utf-8"), flags=re.S)
    assert in_view.index("Overview") < in_view.index("<strong>4,999</strong> converged") < in_view.index("region 4999")
    assert in_view.count("<tr>") < 10


def test_a_plot_that_fails_is_told(tmp_path):
    def broken():
        raise ValueError("no luck")

    deliver(
        Analysis("t", pd.DataFrame({"a": [1]}), figures={"Trend": broken}), OutputOptions(report=tmp_path / "r.html")
    )
    assert "could not be drawn (Trend): no luck" in Path(tmp_path / "r.html").read_text(encoding="utf-8")
