"""The one adapter for models that define hooks, and name no capability.

Such a class inherits each capability whose methods it defines, so `super()` finds their defaults. A hook that a model
lacks can still be read from it or from its class, as when `Model` itself had them all. jaxur's own code never does so.
"""

import functools
from typing import TYPE_CHECKING, Any

import equinox as eqx

from jaxur.model.binding import Binds, HasInputs
from jaxur.model.capability import Capability, ask, defines
from jaxur.model.drawing import Forecasts, ForecastsAtOnce, Simulates
from jaxur.model.grids import OnGrid
from jaxur.model.hints import SearchHints
from jaxur.model.likelihood import HasLikelihood, Recursion
from jaxur.model.outputs import Derives, HasMoments, HasProbabilities
from jaxur.model.priors import HasLatents, HasPriors

__all__ = ["Densities", "Grids", "Inputs", "Outputs", "Recursion", "SearchHints"]
Inputs, Densities, Grids, Outputs = HasInputs, HasLikelihood, OnGrid, Derives

_CAPABILITIES: tuple[type[Capability], ...] = (
    *(HasLikelihood, Simulates, HasPriors, Forecasts, HasMoments, HasProbabilities),
    *(HasInputs, Binds, HasLatents, SearchHints, OnGrid, Derives, ForecastsAtOnce),
)
_OWNERS = {name: each for each in _CAPABILITIES for name in vars(each) if not name.startswith("_")}


def _earned(bases: tuple[type, ...], namespace: dict[str, Any]) -> tuple[type, ...]:
    ancestors = tuple(ancestor for base in bases for ancestor in base.__mro__)
    hooks = {name for name in _OWNERS if name in namespace or defines(ancestors, name)}
    wanted = {_OWNERS[name] for name in hooks}.difference(ancestors)
    return tuple(each for each in _CAPABILITIES if each in wanted and each.__abstractmethods__ <= hooks)


def _default(name: str) -> Any:
    owner = _OWNERS[name]
    if name not in owner.__abstractmethods__:
        return vars(owner)[name]
    return functools.wraps(vars(owner)[name], updated=())(lambda model, *_, **__: ask(model, owner))


if TYPE_CHECKING:  # so that the type checker sees no hook that a model may lack
    Hooked = eqx.Module
else:

    class _Adapter(type(eqx.Module)):
        def __new__(mcs, name: str, bases: tuple[type, ...], namespace: dict[str, Any], **options: Any) -> type:
            return super().__new__(mcs, name, (*bases, *_earned(bases, namespace)), namespace, **options)

        def __getattr__(cls, name: str) -> Any:
            return _DEFAULTS[name] if name in _DEFAULTS else super().__getattribute__(name)

    _DEFAULTS = {name: _default(name) for name in _OWNERS} | {"joint": False}

    class Hooked(eqx.Module, metaclass=_Adapter):
        def __getattr__(self, name: str) -> Any:
            if name not in _DEFAULTS or defines(type(self).__mro__, name):
                return super().__getattribute__(name)
            default = _DEFAULTS[name]
            return default.__get__(self) if hasattr(default, "__get__") else default
