"""One module a family of models, from which each verb gets a subcommand of the module's name.

A module has a docstring (the help), an `EXAMPLE` of its flags, and a dataclass `Options` of typer options with the
methods `model(data)`, `assumptions(fit)` and `findings(fit)`. `CONTINUOUS` says whether its data may be rates.
"""

import importlib
import pkgutil
from types import ModuleType


def families() -> dict[str, ModuleType]:
    return {
        module.name: importlib.import_module(f"{__name__}.{module.name}") for module in pkgutil.iter_modules(__path__)
    }
