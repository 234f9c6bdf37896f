"""Save results, and load them again."""

import os
from pathlib import Path
from typing import Any

from jaxur.engine.archive import read_archive, write_archive


class Saveable:
    def save(self, path: str | os.PathLike[str]) -> None:
        """Write this result, with its data and model, to a file that `jaxur.load` reads."""
        from jaxur.workflows.stored_kinds import KINDS

        write_archive(Path(os.path.realpath(Path(path).expanduser())), self, KINDS)


def load(path: str | os.PathLike[str]) -> Any:
    """The result that `save` wrote. The class of a model of your own must have been defined or imported first."""
    from jaxur.workflows.stored_kinds import KINDS

    return read_archive(Path(path).expanduser(), KINDS)
