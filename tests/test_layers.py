import ast
import subprocess
import sys
from pathlib import Path

import jaxur

ROOT = Path(jaxur.__file__).parent
FAMILIES = ["endemic", "inar", "delay", "arma", "bdi"]
LAYERS = [
    ["errors"],
    ["model"],
    ["numerics"],
    ["data"],
    ["datasets"],
    FAMILIES,
    ["engine"],
    ["workflows"],
    ["plotting"],
    ["cli"],
]
RANK = {package: rank for rank, packages in enumerate(LAYERS) for package in packages}


def imported(node, in_plot=False):
    """The packages of jaxur that are imported at run time, other than `plotting` from a plot method."""
    if isinstance(node, ast.If) and ast.unparse(node.test) == "TYPE_CHECKING":
        return
    if isinstance(node, ast.ImportFrom) and (node.module or "").startswith("jaxur."):
        package = node.module.split(".")[1]
        yield from [] if in_plot and package == "plotting" else [package]
    for child in ast.iter_child_nodes(node):
        yield from imported(child, in_plot or (isinstance(node, ast.FunctionDef) and node.name.startswith("plot")))


def test_imports_point_down_the_layers():
    edges = {
        (str(file.relative_to(ROOT)), own, other)
        for file in ROOT.rglob("*.py")
        if (own := file.relative_to(ROOT).parts[0].removesuffix(".py")) in RANK
        for other in imported(ast.parse(file.read_text()))
    }
    assert len(edges) > 100
    assert not [(file, other) for file, own, other in sorted(edges) if other != own and RANK[other] >= RANK[own]]


def test_importing_is_lazy_and_changes_no_setting():
    script = """
import sys, jaxur
assert "jax" not in sys.modules and "pandas" not in sys.modules
import jax
before = dict(jax.config.values)
for name in jaxur.__all__:
    getattr(jaxur, name)
assert {name: jax.config.values[name] for name in before} == before
"""
    subprocess.run([sys.executable, "-c", script], check=True)
