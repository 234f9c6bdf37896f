"""MkDocs hooks: the README is the first page, and the docstrings the reference."""

import inspect
from pathlib import Path

from mkdocs.structure.files import File

import jaxur

README = (Path(__file__).parents[1] / "README.md").read_text(encoding="utf-8")
FOLDERS = {"tutorials": "Tutorials", "accuracy": "Accuracy", "methods": "Methods"}


def on_config(config):
    """A page that the menu lacks is added to the section of its folder, so that none is out of reach."""
    sections = {name: pages for entry in config.nav for name, pages in entry.items() if isinstance(pages, list)}
    listed = {page for pages in sections.values() for page in pages if isinstance(page, str)}
    for path in sorted(Path(config.docs_dir).rglob("*.md")):
        if (page := path.relative_to(config.docs_dir).as_posix()) not in listed:
            sections[FOLDERS.get(path.parent.name, "How-to")].append(page)


def on_files(files, config):
    files.append(File.generated(config, "index.md", content=README.replace("](docs/", "](")))
    files.append(File.generated(config, "reference.md", content=reference()))


def reference() -> str:
    packages = [jaxur, *(x for name in jaxur.__all__ if inspect.ismodule(x := getattr(jaxur, name)))]
    lines, seen = ["# Python reference"], set()
    for package in packages:
        lines.append(f"## {package.__name__}")
        for name in sorted(package.__all__, key=str.lower):
            member = getattr(package, name)
            if callable(member) and (path := f"{member.__module__}.{member.__name__}") not in seen:
                seen.add(path)
                lines.append(f"::: {path}")
    return "\n\n".join(lines)
