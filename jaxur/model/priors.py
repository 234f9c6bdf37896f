"""What NUTS needs beside the likelihood."""

import abc
from typing import TYPE_CHECKING, Any, ClassVar, Self

from jaxtyping import Array

from jaxur.model.arrays import Params, Series
from jaxur.model.capability import Capability

if TYPE_CHECKING:
    from numpyro.distributions import Distribution


class HasPriors(Capability):
    _gives: ClassVar[str] = "a posterior"

    @abc.abstractmethod
    def priors(self, series: Series) -> dict[str, "Distribution"]:
        """Default priors. Those of a formula's coefficients are for its columns made orthonormal."""


class HasLatents(Capability):
    """For a model whose fit integrates out what NUTS must sample, such as the knots of a walk."""

    def for_sampling(self, length: int) -> Self:
        """The model that NUTS gets for series of this length: with parameters for what a fit integrates out."""
        return self

    def sampled_on(self, panel: Any) -> "HasLatents":
        """`for_sampling`, where the latent parameters depend on more of the `Panel` than its length."""
        return self.for_sampling(len(panel.calendar))

    def latent_log_prior(self, params: Params) -> Array | float:
        """The density of the `latent` parameters, given the others."""
        return 0.0
