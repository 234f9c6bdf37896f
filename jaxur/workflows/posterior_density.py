"""A model's posterior as a density on the whole real line, for NUTS."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxur.engine.settings import Box
from jaxur.errors import InputError
from jaxur.model import Model, Parameter
from jaxur.workflows.problem import Case, Problem, Target, find_parameter


class Evidence(NamedTuple):
    """One series' data, the user's priors, and the map from a formula's coefficients to those of scaled columns."""

    case: Case
    priors: dict[str, Any]
    scaling: Any


class PosteriorDensity(NamedTuple):
    """`support` is each parameter's range on the natural scale, narrowed to that of its prior."""

    target: Target
    support: Box

    @classmethod
    def of(cls, problem: Problem, grid: int, priors: Mapping[str, Any]) -> "PosteriorDensity":
        lower, upper = zip(
            *(support_of(parameter, priors.get(parameter.name)) for parameter in problem.free), strict=True
        )
        return cls(problem.target(grid), Box(lower, upper, (1.0,) * len(lower)))

    def log_likelihood(self, free: Array, evidence: Evidence) -> Array:
        """With the prior and the Jacobian, under the name by which the engine knows an objective."""
        natural, stretch = jax.jvp(self.support.constrain, (free,), (jnp.ones_like(free),))
        model, case = self.target.model, evidence.case
        defaults, scaled = model.priors(case.series), evidence.scaling @ natural
        total = jnp.log(jnp.abs(stretch)).sum()
        for i, parameter in enumerate(self.target.free):
            if parameter.name in evidence.priors:
                total += evidence.priors[parameter.name].log_prob(natural[i]).sum()
            else:
                total += defaults[parameter.name].log_prob(scaled[i])
        params = {parameter.name: natural[i] for i, parameter in enumerate(self.target.free)}
        return total + model.log_likelihood(case.fixed | params, case.series)

    def unconstrained(self, natural: np.ndarray) -> np.ndarray:
        """Values on or beyond a bound are first moved a little inside."""
        lower, upper, _ = self.support.arrays()
        inset = np.minimum(0.02 * (upper - lower), np.maximum(0.02 * np.abs(natural), 1e-6))
        with np.errstate(all="ignore"):
            above, below = (np.log(np.maximum(gap, inset)) for gap in (natural - lower, upper - natural))
            return np.select(
                [np.isinf(lower) & np.isinf(upper), np.isinf(upper), np.isinf(lower)],
                [natural, above, below],
                above - below,
            )

    def natural(self, free: np.ndarray) -> np.ndarray:
        with jax.enable_x64(True):
            return np.moveaxis(np.asarray(self.support.constrain(jnp.moveaxis(free, -1, 0))), 0, -1)


def log_posterior(density: PosteriorDensity, free: Array, evidence: Evidence) -> Array:
    return density.log_likelihood(free, evidence)


def evidence_of(cases: Case, priors: Mapping[str, Any]) -> Evidence:
    shared = jax.tree.map(lambda leaf: np.asarray(leaf, float)[None], dict(priors))
    return Evidence(cases, shared, np.linalg.inv(cases.basis))


def check_priors(model: Model, priors: Mapping[str, Any], fixed: Mapping[str, Any]) -> None:
    for name, prior in priors.items():
        parameter = find_parameter(model, name)
        if not hasattr(prior, "log_prob") or prior.shape() != () or prior.is_discrete:
            raise InputError(
                f"The prior of {name} must be a NumPyro distribution of one real number, such as Beta(2, 8). "
                "To hold a parameter at a value, use fixed=."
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
