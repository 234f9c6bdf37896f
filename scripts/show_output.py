"""Fill in what a page's Python examples print: python scripts/show_output.py docs/PAGE.md ...

Each text block that directly follows a Python block is replaced. Shorten a long one by hand, with a line of three dots.
The public data sets are read from JAXUR_SHARED/data.
"""

import contextlib
import functools
import io
import os
import re
import shutil
import sys
import tempfile
from pathlib import Path

import jaxur

EXAMPLE = re.compile(r"```python\n((?:(?!```).)*)```(?:\s*```text\n((?:(?!```).)*)```)?", re.DOTALL)


def printed(code: str, names: dict) -> str:
    with contextlib.redirect_stdout(io.StringIO()) as stream:
        exec(code, names)
    return "".join(f"{line.rstrip()}\n" for line in stream.getvalue().splitlines())


def filled(page: str) -> str:
    names = {"__name__": "__main__"}

    def fill(match: re.Match) -> str:
        output = printed(match[1], names)
        return match[0] if match[2] is None else f"```python\n{match[1]}```\n\n```text\n{output}```"

    return EXAMPLE.sub(fill, page)


if __name__ == "__main__":
    data = Path(os.environ.get("JAXUR_SHARED", Path(__file__).parents[2] / "shared")) / "data"
    jaxur.datasets.load = functools.partial(jaxur.datasets.load, path=".")
    for path in [Path(name).resolve() for name in sys.argv[1:]]:
        with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
            shutil.copytree(Path(__file__).parents[1] / "examples", "examples")
            if data.is_dir():
                shutil.copytree(data, ".", dirs_exist_ok=True)
            path.write_text(filled(path.read_text(encoding="utf-8")), encoding="utf-8")
