"""One module a family of models, from which each verb gets a subcommand of the module's name.

A module has a docstring (the help), an `EXAMPLE` of its flags, and a dataclass `Options` of typer options with the
methods `model(data)`, `assumptions(result)` and `findings(fit, level, seed)`. `data` is None for a
simulation, and `result` is a fit or a posterior. `CONTINUOUS` says whether the data may be rates.

It may also have `VERBS`, if it lacks some; `GLOSSARY`, the meaning of its columns; `PARAMS`, `PRIOR` and `VARY`, for
the examples of simulate, sample and sensitivity; and `Options.fit(panel, fixed)`, to replace the plain fit.
"""

import importlib
import pkgutil
from types import ModuleType


def families() -> dict[str, ModuleType]:
    names = sorted((module.name for module in pkgutil.iter_modules(__path__)), key=lambda name: name != "endemic")
    return {name: importlib.import_module(f"{__name__}.{name}") for name in names}
