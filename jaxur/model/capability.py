"""How a workflow asks a model for what it needs."""

import abc
import inspect
from typing import ClassVar, TypeVar

from jaxur.errors import InputError


class Capability(abc.ABC):  # noqa: B024
    """Something that a model can do beyond its core. One without abstract methods is a set of defaults.

    Methods that take `params` are pure functions of one series. `params` maps every parameter, free or fixed, to its
    value on the natural scale.
    """

    # What a model without it lacks, in a user's words.
    _gives: ClassVar[str] = "this"


C = TypeVar("C", bound=Capability)


def ask(model: object, capability: type[C]) -> C:
    """Get one of a model's capabilities.

    Args:
        model: A model.
        capability: The class of the capability.

    Returns:
        The model if it has the capability, or else the capability's defaults. If there are none, an `InputError`
        says what the model lacks and why.

    Example:
        >>> from jaxur.model import OnGrid, ask
        >>> ask(jaxur.EndemicEpidemic(reporting=0.25), OnGrid).grid_sizes()
        (0,)
    """
    if isinstance(model, capability):
        return model
    if not inspect.isabstract(capability):
        return capability()
    missing = sorted(name for name in capability.__abstractmethods__ if not defines(type(model).__mro__, name))
    reason = getattr(model, "_limits", "") or f"Its class would need to define {' and '.join(missing)}."
    raise InputError(f"{type(model).__name__} does not offer {capability._gives}. {reason}")


def defines(classes: tuple[type, ...], name: str) -> bool:
    return any(name in vars(each) for each in classes)
