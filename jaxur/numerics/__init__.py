"""Count densities and samplers that stay accurate where the usual formulas cancel."""

from jaxur.numerics.densities import binomial_log_density, negbin_log_density, poisson_log_density
from jaxur.numerics.samplers import sample_binomial, sample_gamma, sample_negbin, sample_poisson

__all__ = [
    "binomial_log_density",
    "negbin_log_density",
    "poisson_log_density",
    "sample_binomial",
    "sample_gamma",
    "sample_negbin",
    "sample_poisson",
]
