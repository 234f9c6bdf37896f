"""Models for disease counts that are under-reported or reported late, in JAX.

The public names are listed in `__init__.pyi`, and imported when first used, so that `import jaxur` is quick.
"""

import re as _re
from pathlib import Path as _Path

import lazy_loader

__version__ = "0.2.0"


def _installed_names() -> list[str]:
    """A family whose folder is deleted takes its names with it."""
    stub = _Path(__file__).with_suffix(".pyi")
    present = {path.stem for path in stub.parent.iterdir()}
    imports = _re.findall(r"^from \.(\w*)\S* import (\w+)", stub.read_text(), _re.MULTILINE)
    return sorted(name for home, name in imports if (home or name) in present)


__getattr__, _, _ = lazy_loader.attach_stub(__name__, __file__)
__all__ = _installed_names()


def __dir__() -> list[str]:
    return list(__all__)
