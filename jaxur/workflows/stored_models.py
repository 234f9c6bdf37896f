"""How models and their priors are stored: by the name of their class and the arguments of its constructor."""

import inspect
from collections.abc import Iterator
from typing import Any

from numpyro.distributions import Distribution
from numpyro.distributions.transforms import Transform

from jaxur.arma import MisreportedARMA
from jaxur.bdi import BDI
from jaxur.delay import GDM, GLM, ChainLadder, GLMPlus
from jaxur.endemic import EndemicEpidemic, ExactEndemicEpidemic
from jaxur.engine.archive import Kind
from jaxur.errors import InputError
from jaxur.inar import HiddenINAR
from jaxur.model import Model

_OWN = EndemicEpidemic, ExactEndemicEpidemic, HiddenINAR, MisreportedARMA, BDI, GDM, GLM, GLMPlus, ChainLadder
_BASES = Model, GDM, GLM, ChainLadder, Distribution, Transform
_IGNORED = "validate_args", "domain"


def _name(cls: type) -> str:
    if cls in _OWN:
        return f"jaxur.{cls.__name__}"
    return f"numpyro.{cls.__name__}" if cls.__module__.startswith("numpyro.") else cls.__name__


def _parts(item: Any) -> dict[str, Any]:
    cls = type(item)
    arguments = [] if cls.__init__ is object.__init__ else list(inspect.signature(cls.__init__).parameters)[1:]
    names = [name for name in arguments if name not in _IGNORED]
    # NumPyro keeps this one argument under another name.
    attributes = {name: "base_dist" if name == "base_distribution" else name for name in names}
    if lost := [name for name, attribute in attributes.items() if not hasattr(item, attribute)]:
        raise InputError(
            f"A {cls.__name__} cannot be stored, because it has no attribute for its argument {lost[0]!r}. Keep each "
            "argument of its constructor in an attribute of the same name."
        )
    return {"name": _name(cls), "arguments": {name: getattr(item, held) for name, held in attributes.items()}}


def _build(name: str, arguments: dict[str, Any]) -> Any:
    """Nothing is imported for a file: the class is one that the program already has."""
    found = [cls for base in _BASES for cls in _family(base) if _name(cls) == name]
    if not found:
        raise InputError(f"it needs the class {name}. Define or import that class before loading.")
    return found[-1](**arguments)


def _family(cls: Any) -> Iterator[type]:
    yield cls
    for subclass in cls.__subclasses__():
        yield from _family(subclass)


MODEL_KIND = Kind("model", _BASES, _parts, _build)
