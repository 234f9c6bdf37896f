"""Models whose series depend on each other."""

import abc
from collections.abc import Mapping
from typing import Any, ClassVar

from jaxur.model.arrays import Params, Paths
from jaxur.model.base import Model
from jaxur.model.capability import Capability, defines


class JointModel(Model):
    """No workflow may treat its series one by one. `results/joint.py` has the ways to fit and sample it."""

    joint: ClassVar[bool] = True
    _limits: ClassVar[str] = "Its series depend on each other, and this takes them one by one."


class JointCapability(Capability):
    """It has no defaults, so a `JointModel` that defines its methods has it."""

    @classmethod
    def __subclasshook__(cls, other: type) -> bool:
        own = JointCapability in cls.__bases__ and JointModel in other.__mro__
        return (own and all(defines(other.__mro__, name) for name in cls.__abstractmethods__)) or NotImplemented


class JointLaw(JointCapability):
    """The law of a whole panel at given parameters."""

    _gives: ClassVar[str] = "a law of all its series"

    @abc.abstractmethod
    def series_names(self, count: int | None) -> list[Any]:
        """The series to simulate, of which the user may have asked for a `count`."""

    @abc.abstractmethod
    def draw_jointly(self, params: Mapping[str, Any], blank: Any, seed: int, replicate: int = 0) -> Paths:
        """One path for each series of the panel `blank`."""

    @abc.abstractmethod
    def true_values(self, params: Mapping[str, float], blank: Any) -> dict[str, float]:
        """The parameters and the constant derived quantities, against which a study scores its fits."""

    @abc.abstractmethod
    def joint_distribution(self, constants: Params, paths: Params, panel: Any, validate_args: bool | None) -> Any:
        """The NumPyro distribution of all the panel's series."""
