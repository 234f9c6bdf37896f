"""The manual's examples run as they stand. Those of jaxur inside a user's own model also find the truth."""

import functools
import importlib
import re
import shutil
from pathlib import Path

import numpy as np
import pytest

import jaxur

ROOT = Path(__file__).parents[1]
QUICK = ["quick-start", "saving", "scaling"]
OTHERS = {page.stem for page in (ROOT / "docs").glob("*.md")} - {*QUICK, "jax-and-numpyro"}


def examples(page):
    path = ROOT / ("README.md" if page == "README" else f"docs/{page}.md")
    return re.findall(r"```python\n(.*?)```", path.read_text(), re.DOTALL)


def run_example(index):
    names = {"__name__": __name__}
    exec(examples("jax-and-numpyro")[index], names)
    return names


def run_page(page):
    """Its examples continue from one another."""
    names = {"__name__": __name__}
    for example in examples(page):
        exec(example, names)
    return names


@pytest.mark.parametrize("page", QUICK)
def test_the_first_pages(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    run_page(page)
    assert list(tmp_path.glob("fit*"))


@pytest.mark.filterwarnings("ignore::jaxur.JaxurWarning")
@pytest.mark.parametrize("page", [page for page in [*sorted(OTHERS), "README"] if examples(page)])
def test_the_other_pages(page, shared, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(shared / "data", tmp_path / "data"))
    monkeypatch.setattr(jaxur.datasets, "load", functools.partial(jaxur.datasets.load, path="."))
    assert run_page(page)["jaxur"] is jaxur


def test_the_api_page_names_all_that_is_public():
    page = (ROOT / "docs" / "api.md").read_text()
    packages = [
        importlib.import_module(f"jaxur.{name}") for name in re.findall(r"^\| `jaxur\.(\w+)`", page, re.MULTILINE)
    ]
    names = [name for package in (jaxur, *packages) for name in package.__all__]
    assert not [name for name in names if not re.search(rf"[`.]{name}\b", page) and name != "__version__"]


def test_links_lead_somewhere():
    for page in [ROOT / "README.md", *(ROOT / "docs").glob("*.md")]:
        for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
            target = page.parent / file if file else page
            assert target.exists(), (page.name, file)
            if anchor:
                headings = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
                assert anchor in [re.sub(r"[^\w -]", "", text).lower().replace(" ", "-") for text in headings], (
                    page.name,
                    anchor,
                )


def test_partial_pooling():
    names = run_example(0)
    assert (np.abs(names["phi"].mean(axis=0) - names["true_phi"]) < 3 * names["phi"].std(axis=0)).all()
    assert names["phi"].std(axis=0).max() < 0.1


def test_the_neural_network():
    names = run_example(1)
    assert abs(np.exp(names["epidemic"].log_phi) - 0.5) < 0.1
    assert np.corrcoef(names["epidemic"].nu(names["rain"][0]), names["true_nu"][0])[0, 1] > 0.95
