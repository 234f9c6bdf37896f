"""The core that every model has."""

import abc
from typing import Any, ClassVar, Self

import jax

from jaxur.model.arrays import Parameter, Series
from jaxur.model.optional import Hooked


class Model(Hooked):
    """A model of series. The workflows that it gets follow from the capabilities in `jaxur.model` that it has.

    A subclass has a capability if it inherits it, or just defines its methods. Settings that change the computation are
    static fields. Other fields are read on the host alone, and reach the kernels through `Series`, so that changing
    them compiles nothing.
    """

    name: ClassVar[str] = "custom"
    counts: ClassVar[bool] = True
    # Whether the likelihood only matches moments, and is no probability of the data.
    quasi_likelihood: ClassVar[bool] = False
    # A subclass of `Fit`, for results of the family's own.
    fit_type: ClassVar[Any] = None
    # The reason for the capabilities that it lacks.
    _limits: ClassVar[str] = ""

    @abc.abstractmethod
    def parameters(self) -> tuple[Parameter, ...]: ...

    @abc.abstractmethod
    def prepare(self, panel: Any, horizon: int = 0) -> Series:
        """Check the `Panel` and build the arrays. Its last `horizon` periods were appended for a forecast."""

    def structure(self) -> Self:
        """The model without the fields that kernels do not read: the key of its compiled programs."""
        return jax.tree.map(lambda _: None, self)
