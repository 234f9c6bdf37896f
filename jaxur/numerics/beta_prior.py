"""A beta law for default priors. NumPyro's own evaluates log Γ, which can double the time to compile a sampler."""

import math

from jax.scipy.special import xlogy
from jaxtyping import Array, ArrayLike
from numpyro import distributions
from numpyro.distributions.util import validate_sample


class Beta(distributions.Beta):
    """With shapes that are Python numbers."""

    pytree_aux_fields = ("shapes",)

    def __init__(self, a: float, b: float) -> None:
        self.shapes = a, b
        super().__init__(a, b)

    @validate_sample
    def log_prob(self, value: ArrayLike) -> Array:
        a, b = self.shapes
        log_beta = math.lgamma(a) + math.lgamma(b) - math.lgamma(a + b)
        return xlogy(a - 1, value) + xlogy(b - 1, 1 - value) - log_beta
