"""MkDocs hooks: the README is the first page, its tables of pages the menu, and the docstrings the reference."""

import inspect
import re
from pathlib import Path

from mkdocs.structure.files import File

import jaxur

README = (Path(__file__).parents[1] / "README.md").read_text(encoding="utf-8")


def on_config(config):
    menu = [{"Home": "index.md"}]
    for title, section in re.findall(r"^### (.+)\n((?:(?!#).*\n)+)", README.partition("\n## Manual")[2], re.MULTILINE):
        menu.append({title: [{name: page} for name, page in re.findall(r"^\| \[(.+?)\]\(docs/(.+?)\)", section, re.M)]})
    config.nav = [*menu, {"Reference": "reference.md"}]


def on_files(files, config):
    files.append(File.generated(config, "index.md", content=README.replace("](docs/", "](")))
    files.append(File.generated(config, "reference.md", content=reference()))


def reference() -> str:
    packages = [jaxur, *(x for name in jaxur.__all__ if inspect.ismodule(x := getattr(jaxur, name)))]
    lines, seen = ["# Reference"], set()
    for package in packages:
        lines.append(f"## {package.__name__}")
        for name in sorted(package.__all__, key=str.lower):
            member = getattr(package, name)
            if callable(member) and (path := f"{member.__module__}.{member.__name__}") not in seen:
                seen.add(path)
                lines.append(f"::: {path}")
    return "\n\n".join(lines)
