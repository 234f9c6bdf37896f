"""A model's posterior as a density on the whole real line, for NUTS."""

import functools
import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxur.engine.sampling.nuts import Sampler
from jaxur.engine.search.derivatives import in_float32
from jaxur.errors import InputError, option
from jaxur.inference.given import find_parameter
from jaxur.inference.problem import Problem
from jaxur.inference.target import Case, Target
from jaxur.model import HasLatents, HasPriors, Model, Parameter, ask
from jaxur.numerics.priors import log_kernel

# Logarithms and logits would bend the straight ridges that these likelihoods have between parameters such as φ and κ.
# So the maps from the real line are linear over the likely values, and curve within this share of them from a bound.
_KNEE = 0.2
_KNEES_IN_AN_INTERVAL = 10.0
_LINEAR_KNEES = 10.0


class Sampling(NamedTuple):
    """What a user asks of NUTS."""

    priors: dict[str, Any]
    sampler: Sampler
    seed: int
    float32: bool


class Evidence(NamedTuple):
    """One series' data, the user's priors, the map from a formula's coefficients to those of orthonormal columns, and
    each parameter's typical distance from its bound."""

    case: Case
    priors: dict[str, Any]
    scaling: Any
    typical: Any


class PosteriorDensity(NamedTuple):
    """`support` is each parameter's range on the natural scale, narrowed to that of its prior."""

    target: Target
    support: tuple[tuple[float, float], ...]

    @classmethod
    def of(cls, problem: Problem, grid: int, priors: Mapping[str, Any]) -> "PosteriorDensity":
        return cls(problem.target(grid), tuple(support_of(p, priors.get(p.name)) for p in problem.free))

    def log_likelihood(self, free: Array, evidence: Evidence) -> Array:
        """The log-posterior, under the name by which the engine knows an objective."""
        return log_posterior(self, free, evidence)

    def in_float32(self) -> "PosteriorDensity":
        return self._replace(target=self.target._replace(float32=True))

    def evidence(self, cases: Case, priors: Mapping[str, Any], start: np.ndarray) -> Evidence:
        lower, upper = np.transpose(self.support)
        distance = np.where(np.isfinite(lower), start - lower, np.where(np.isfinite(upper), upper - start, 1.0))
        shared = jax.tree.map(lambda leaf: np.asarray(leaf, float)[None], dict(priors))
        return Evidence(cases, shared, np.linalg.inv(cases.basis), np.where(distance != 0, np.abs(distance), 1.0))

    def natural(self, free: Any, typical: Any, xp: Any = np) -> Any:
        """Both arrays have the parameters on their last axis. `xp` is NumPy or jax.numpy."""
        lower, upper = np.transpose(self.support)
        bounded, interval = np.isfinite(self.support).any(axis=1), np.isfinite(upper - lower)
        logged = np.array([parameter.log_scale for parameter in self.target.free])
        inner = xp.where(bounded, free, 0.0)
        rising = xp.logaddexp(inner / _KNEE, 0)
        share = (rising - xp.logaddexp(inner / _KNEE - _KNEES_IN_AN_INTERVAL, 0)) / _KNEES_IN_AN_INTERVAL
        ratio = xp.where(logged, xp.exp(inner), _KNEE * _LINEAR_KNEES * xp.sinh(rising / _LINEAR_KNEES))
        distance = xp.where(interval, np.where(interval, upper - lower, 0) * share, typical * ratio)
        bound, inwards = (
            np.where(np.isfinite(lower), lower, np.where(bounded, upper, 0)),
            np.where(np.isfinite(lower), 1, -1),
        )
        return xp.where(bounded, bound + inwards * distance, free)

    def unconstrained(self, natural: np.ndarray, typical: np.ndarray) -> np.ndarray:
        """The inverse of `natural`, by bisection. Values on or beyond a bound are moved a little inside."""
        bounded = np.isfinite(self.support).any(axis=1)
        logged = np.array([parameter.log_scale for parameter in self.target.free])
        low, high = (
            np.where(logged, -30.0, -0.4) + 0 * natural,
            np.where(np.isfinite(self.support).all(axis=1), _KNEE * _KNEES_IN_AN_INTERVAL + 0.4, 30.0),
        )
        for _ in range(30):
            middle = (low + high) / 2
            above = self.natural(middle, typical) > natural
            falling = np.isinf(np.array(self.support)[:, 0])
            low, high = np.where(above != falling, low, middle), np.where(above != falling, middle, high)
        return np.where(bounded, low, natural)


@functools.partial(jax.jit, static_argnums=0)
def log_posterior(density: PosteriorDensity, free: Array, evidence: Evidence) -> Array:
    """Jitted so that it is traced once for the several programs that hold it."""
    natural, stretch = jax.jvp(lambda x: density.natural(x, evidence.typical, jnp), (free,), (jnp.ones_like(free),))
    model, likelihood, case = density.target.model, density.target.likelihood, evidence.case
    defaults, scaled = ask(model, HasPriors).priors(case.series), evidence.scaling @ natural
    total = jnp.log(jnp.abs(stretch)).sum()
    for i, parameter in enumerate(density.target.free):
        if parameter.name in evidence.priors:
            total += log_kernel(evidence.priors[parameter.name], natural[i]).sum()
        elif not parameter.latent:
            total += log_kernel(defaults[parameter.name], scaled[i])
    params = {parameter.name: natural[i] for i, parameter in enumerate(density.target.free)}
    total += ask(model, HasLatents).latent_log_prior(case.fixed | params)
    if not density.target.float32:
        return total + likelihood.log_likelihood(case.fixed | params, case.series)
    params, series = in_float32((case.fixed | params, case.series))
    return total + likelihood.log_densities(likelihood.predict(params, series), series).astype(total.dtype).sum()


def float32_error(density: PosteriorDensity, centre: Array, root: Array, evidence: Evidence) -> Array:
    """How much float32 distorts the log-posterior within two standard deviations of its mode."""

    def error(free: Array) -> Array:
        return log_posterior(density.in_float32(), free, evidence) - log_posterior(density, free, evidence)

    return jnp.ptp(density.target.each(error, centre + 2 * jnp.concatenate([root.T, -root.T, 0 * root[:1]])))


def check_priors(model: Model, priors: Mapping[str, Any], fixed: Mapping[str, Any]) -> None:
    for name, prior in priors.items():
        parameter = find_parameter(model, name)
        if not hasattr(prior, "log_prob") or prior.shape() != () or prior.is_discrete:
            raise InputError(
                f"The prior of {name} must be a NumPyro distribution of one real number, such as Beta(2, 8). "
                "To hold a parameter at a value, use ",
                option("fixed"),
                ".",
            )
        if name in fixed:
            raise InputError(f"{name} is fixed and has a prior. Give one of the two.")
        lower, upper = support_of(parameter, prior)
        if lower >= upper:
            raise InputError(f"The prior of {name} has no mass between {parameter.lower:g} and {parameter.upper:g}.")


def support_of(parameter: Parameter, prior: Any) -> tuple[float, float]:
    support = getattr(prior, "support", None)
    lower, upper = float(getattr(support, "lower_bound", -math.inf)), float(getattr(support, "upper_bound", math.inf))
    return max(float(parameter.lower), lower), min(float(parameter.upper), upper)
