"""The manual's examples print what their pages show. Those of jaxur inside a user's own model also find the truth."""

import contextlib
import functools
import importlib.util
import io
import operator
import re
import shlex
import shutil
import subprocess
import sys
from decimal import Decimal
from pathlib import Path

import lazy_loader
import numpy as np
import pytest

import jaxur
from jaxur.cli.app import run

ROOT = Path(__file__).parents[1]
PAGES = {path.stem: path for path in [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]}
TUTORIALS = [page for page, path in PAGES.items() if path.parent.name == "tutorials"]
# A block of code, and the text block with its output, if one follows.
EXAMPLE = r"```{}\n((?:(?!```).)*)```(?:\s*```text\n((?:(?!```).)*)```)?"
NUMBER = re.compile(r"(\d{4}-\d\d-\d\d)|(-?\d+(?:,\d{3})*(?:\.\d+)?(?:e[+-]\d+)?)")

LISTED = re.findall(r"from \. import (\w+)", (ROOT / "jaxur" / "__init__.pyi").read_text())
pytestmark = pytest.mark.skipif(
    not all(importlib.util.find_spec(f"jaxur.{name}") for name in LISTED),
    reason="the manual describes a deleted family",
)


def examples(page, language="python"):
    return re.findall(EXAMPLE.format(language), PAGES[page].read_text(encoding="utf-8"), re.DOTALL)


def run_example(index):
    names = {"__name__": __name__}
    code, shown = examples("jax-and-numpyro")[index]
    with contextlib.redirect_stdout(io.StringIO()) as printed:
        exec(code, names)
    assert_shows(shown, printed.getvalue())
    return names


def same_line(shown, printed):
    """Words and dates are equal. Numbers agree within 2%, or within 1 in the last digit that is shown."""
    words = ("".join(NUMBER.sub(r"\1#", line).split()) for line in (shown, printed))
    numbers = ([Decimal(x.replace(",", "")) for _, x in NUMBER.findall(line) if x] for line in (shown, printed))
    return operator.eq(*words) and all(
        abs(a - b) <= max(abs(a) / 50, Decimal(10) ** a.as_tuple().exponent) for a, b in zip(*numbers, strict=True)
    )


def agrees(shown, printed):
    """Of two lists of lines. A line of three dots stands for any lines."""
    if not shown:
        return not printed
    if shown[0].strip() == "...":
        return any(agrees(shown[1:], printed[skipped:]) for skipped in range(len(printed) + 1))
    return bool(printed) and same_line(shown[0], printed[0]) and agrees(shown[1:], printed[1:])


def assert_shows(shown, printed):
    lines = ([line for line in text.splitlines() if line.strip()] for text in (shown, printed))
    assert agrees(*lines), f"The page shows\n{shown}\nbut its example prints\n{printed}"


@pytest.mark.parametrize(
    ("shown", "same"),
    [
        ("R  0.57 on 2020-03-01\n1,010 cases", True),
        ("...\n1,000 cases", True),
        ("R 0.60 on 2020-03-01\n...", False),
        ("R 0.57 on 2021-03-01\n...", False),
        ("...\n1,000 deaths", False),
        ("R 0.57 on 2020-03-01", False),
    ],
)
def test_the_comparison_can_fail(shown, same):
    assert agrees(shown.splitlines(), ["R 0.58 on 2020-03-01", "1,000 cases"]) == same


@pytest.fixture
def folder(tmp_path, monkeypatch):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.mark.filterwarnings("ignore::jaxur.JaxurWarning")
@pytest.mark.parametrize("page", [page for page in PAGES if examples(page) and page != "jax-and-numpyro"])
def test_a_page_shows_what_its_examples_print(page, request, folder, monkeypatch, capsys):
    """The examples of a page continue from one another."""
    if any(re.search(r'datasets|read_\w+\(\s*"(?!examples/)', re.sub("#.*", "", code)) for code, _ in examples(page)):
        shutil.copytree(request.getfixturevalue("shared") / "data", folder, dirs_exist_ok=True)
    monkeypatch.setattr(jaxur.datasets, "load", functools.partial(jaxur.datasets.load, path="."))
    names = {"__name__": __name__}
    for code, shown in examples(page):
        exec(code, names)
        printed = capsys.readouterr().out
        if shown:
            assert_shows(shown, printed)
    assert any(shown for _, shown in examples(page)), "No example shows its output: see scripts/show_output.py."


def commands(block):
    return [shlex.split(line)[1:] for line in block.replace("\\\n", " ").splitlines() if line.startswith("jaxur ")]


@pytest.mark.parametrize("page", [*TUTORIALS, "command-line"])
def test_a_page_shows_what_its_commands_print(page, folder, capsys):
    blocks = [(block, shown) for block, shown in examples(page, "sh") if "examples/" in block]
    for block, shown in blocks:
        assert [run(arguments) for arguments in commands(block)] == [0] * len(commands(block))
        printed, said = capsys.readouterr()
        assert "Warning" not in said
        if shown:
            assert_shows(shown, printed)
    assert any(shown for _, shown in blocks)


@pytest.mark.parametrize("page", TUTORIALS)
def test_the_readme_has_each_tutorials_commands(page):
    steps = [command for block, _ in examples(page, "sh") for command in commands(block)]
    assert 1 <= len(steps) <= 3
    assert steps in [commands(block) for block, _ in examples("README", "sh")]


def test_the_site_builds_with_every_page(tmp_path):
    pytest.importorskip("mkdocs")
    subprocess.run([sys.executable, "-m", "mkdocs", "build", "--site-dir", tmp_path], cwd=ROOT, check=True)
    reference = (tmp_path / "reference.html").read_text(encoding="utf-8")
    assert "Draw the <code>horizon</code> periods" in reference
    assert not [page for page in PAGES if f'{page}.html"' not in reference and page != "README"]


def test_the_api_page_names_all_that_is_public():
    assert jaxur.__all__ == lazy_loader.attach_stub("jaxur", jaxur.__file__)[2]
    page = (ROOT / "docs" / "api.md").read_text()
    packages = [
        importlib.import_module(f"jaxur.{name}") for name in re.findall(r"^\| `jaxur\.(\w+)`", page, re.MULTILINE)
    ]
    names = [name for package in (jaxur, *packages) for name in package.__all__]
    assert not [name for name in names if not re.search(rf"[`.]{name}\b", page) and name != "__version__"]


def test_links_lead_somewhere():
    for page in PAGES.values():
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
