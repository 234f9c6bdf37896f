"""The probability π that a case is ever reported, with covariates and an effect of each stratum.

As in section 5 of Stoner and Economou, the reported total of stratum s in period t is negative binomial with mean πλ:

    logit π = intercept + covariates + effect of s
    log λ   = offset + intercept + the delay model's `incidence` covariates + trend + effect of s

The counts cannot tell the two intercepts apart, so that of π rests on its prior. The delays say nothing of π given the
totals, so this is a second fit, to the counts so far with their completeness as a further known factor.
"""

from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float
from scipy.special import expit, logit

from jaxur.data import Neighbours, Panel
from jaxur.data.formula import parse_formula
from jaxur.delay.fitting import bases
from jaxur.engine.laplace.approximation import Dense, marginal
from jaxur.engine.laplace.scale_search import Optimum, search_scales
from jaxur.engine.running.programs import from_host
from jaxur.engine.storage.kinds import stored, stored_model
from jaxur.errors import InputError
from jaxur.numerics.backend import double_precision
from jaxur.numerics.densities import negbin_log_density

_TREND_MODES = 24
# The centres of the logarithms of the trend's step, of the strata's deviation in log λ, and of ψ.
_SCALES = np.log([0.1, 0.5, 0.05])
_SCALES_SD = 1.5
_SPATIAL = 0.9


@stored_model
class UnderReporting(eqx.Module):
    """For a nowcasting model's `reporting`.

    prior: a NumPyro prior for π at the covariates' means, from outside evidence, such as `Beta(20, 60)`.
    formula: covariates of logit π, which may differ among strata. None of them may also be one of `incidence`.
    effect_sd: the prior deviation of the change in logit π for a standard deviation of a covariate.
    between: the deviation of the strata's own effects on logit π. With `neighbours`, adjacent strata's are alike.
    """

    prior: Any
    formula: str = "~ 1"
    effect_sd: float = 1.0
    between: float = 0.3

    def __check_init__(self) -> None:
        if not hasattr(self.prior, "log_prob"):
            raise InputError(f"prior is {self.prior!r}; it must be a NumPyro prior for π, such as Beta(20, 60).")
        if not (self.effect_sd > 0 and self.between >= 0):
            raise InputError("effect_sd must be above 0, and between 0 or more: both are standard deviations.")
        if parse_formula(self.formula).offsets:
            raise InputError(f"The reporting formula {self.formula!r} cannot have an offset; make it a term.")


@stored("reporting_draws", "probability names coefficients")
class ReportingDraws(NamedTuple):
    """Of one stratum: π (draw, time), and the terms of its logit (draw, name)."""

    probability: np.ndarray
    names: Sequence[str]
    coefficients: np.ndarray


class _Totals(NamedTuple):
    """A row for each stratum and period. `kinds` (2, coefficient) marks those of λ that each learned scale governs."""

    counts: Any
    used: Any
    offset: Any
    centre: Any
    incidence: Any
    kinds: Any
    reporting: Any


def prior_draws(prior: Any, draws: int, seed: int) -> np.ndarray:
    with double_precision():
        shares = np.asarray(prior.sample(jax.random.key(seed), (draws,)), float)
    if shares.ndim != 1 or not ((shares > 0) & (shares <= 1)).all():
        raise InputError("The prior for reporting must be that of one number between 0 and 1, such as Beta(43, 957).")
    return shares


def draw_reporting(
    model: UnderReporting,
    incidence: str,
    neighbours: Neighbours | None,
    so_far: Panel,
    completeness: Float[np.ndarray, "series time"],
    draws: int,
    seed: int,
) -> list[ReportingDraws] | None:
    """None if the fit did not converge. `so_far` has the covariates, and runs to the end of the forecast."""
    shape, formulas = so_far.values.shape, (parse_formula(model.formula), parse_formula(incidence))
    if both := sorted(set(formulas[0].names) & set(formulas[1].names) - {"intercept"}):
        raise InputError(f"{both[0]} is in both the incidence and the reporting formula. Counts cannot tell which.")
    used = (completeness > 0) & np.isfinite(so_far.values)
    (names, covariates, spreads), (_, drivers, _) = (_standardised(formula, so_far, used) for formula in formulas)
    strata = np.repeat(_stratum_effects(so_far, neighbours), shape[1], axis=0)
    ones, logits = np.ones((len(strata), 1)), logit(np.minimum(prior_draws(model.prior, 4000, 0), 1 - 1e-9))
    reporting = np.hstack([logits.std() * ones, model.effect_sd * covariates, model.between * strata])

    trend = np.tile(_smooth_walk(shape[1]), (shape[0], 1))
    design = np.hstack([trend, strata, 5 * ones, drivers])
    place = np.arange(design.shape[1]) - trend.shape[1]
    kinds = np.stack([place < 0, (place >= 0) & (place < strata.shape[1])]) * 1.0
    counts, offset = (
        np.where(used, so_far.values, 0),
        formulas[1].offset(so_far) + np.log(np.where(used, completeness, 1)),
    )
    offset = offset + np.log((counts.sum() + 0.5) / np.exp(offset)[used].sum() / expit(logits.mean()))
    found = _fit(_Totals(counts.ravel(), used.ravel(), offset.ravel(), logits.mean(), design, kinds, reporting))
    if not found.converged:
        return None

    lower, size = found.conditional.extra.lower, reporting.shape[1]
    noise = np.random.default_rng((seed, 0, 0, 3)).standard_normal((size, draws))
    # The coefficients of π come last, so their own block of the factor is that of their marginal precision.
    z = found.conditional.mode[-size:] + np.linalg.solve(lower[-size:, -size:].T, noise).T
    shared = np.column_stack(
        [logits.mean() + logits.std() * z[:, 0], model.effect_sd * z[:, 1 : 1 + len(names)] / spreads]
    )
    own = model.between * z[:, 1 + len(names) :] @ strata[:: shape[1]].T
    return [
        ReportingDraws(
            expit(logits.mean() + z @ rows.T), ["intercept", *names, "stratum"], np.column_stack([shared, effect])
        )
        for rows, effect in zip(reporting.reshape(*shape, size), own.T, strict=True)
    ]


def _standardised(formula: Any, panel: Panel, used: np.ndarray) -> tuple[list[str], np.ndarray, np.ndarray]:
    """The names, columns and former deviations of a formula's covariates."""
    kept = [index for index, name in enumerate(formula.names) if name != "intercept"]
    design = formula.design(panel)[..., kept]
    design = np.broadcast_to(design, (*used.shape, len(kept)))
    spreads = np.where(design[used].std(axis=0) > 0, design[used].std(axis=0), 1.0)
    columns = ((design - design[used].mean(axis=0)) / spreads).reshape(used.size, len(kept))
    return [formula.names[index] for index in kept], columns, spreads


def _stratum_effects(panel: Panel, neighbours: Neighbours | None) -> np.ndarray:
    """A root of the effects' correlation: independent, or with borders that of Leroux's conditional autoregression."""
    count = len(panel)
    if count == 1 or neighbours is None:
        return np.eye(count)[:, : count * (count > 1)]
    links, adjacent = neighbours.among(panel.names), np.zeros((count, count))
    adjacent[links.target, links.source] = adjacent[links.source, links.target] = 1.0
    covariance = np.linalg.inv(_SPATIAL * (np.diag(adjacent.sum(axis=1)) - adjacent) + (1 - _SPATIAL) * np.eye(count))
    return np.linalg.cholesky(covariance) / np.sqrt(np.diagonal(covariance))[:, None]


def _smooth_walk(length: int) -> np.ndarray:
    """The largest modes of a centred random walk with unit steps."""
    walk = bases.random_walk(max(length, 2), 0.0).basis[:length]
    variances, modes = bases.modes(walk @ walk.T)
    return (modes * np.sqrt(variances.clip(0)))[:, ::-1][:, : min(_TREND_MODES, walk.shape[1])]


def _means(totals: _Totals, z: Array, scales: Array) -> tuple[Array, Array]:
    """Each row's mean, and the derivatives of its logarithm in z."""
    incidence = totals.incidence * jnp.exp(scales[:2] @ totals.kinds)
    split = incidence.shape[1]
    odds = totals.centre + totals.reporting @ z[split:]
    mean = jnp.exp(totals.offset + incidence @ z[:split] + jax.nn.log_sigmoid(odds))
    return mean, jnp.hstack([incidence, jax.nn.sigmoid(-odds)[:, None] * totals.reporting])


def _log_joint(totals: _Totals, z: Array, scales: Array) -> Array:
    fit = negbin_log_density(totals.counts, _means(totals, z, scales)[0], jnp.exp(scales[2]))
    return (fit * totals.used).sum() - z @ z / 2 - (((scales - _SCALES) / _SCALES_SD) ** 2).sum() / 2


def _factorise(totals: _Totals, z: Array, scales: Array, ridge: Array) -> Dense:
    mean, slopes = _means(totals, z, scales)
    psi = jnp.exp(scales[2])
    weights = totals.used * mean * (1 + psi * totals.counts) / (1 + psi * mean) ** 2
    return Dense.of(slopes.T @ (weights[:, None] * slopes), 1 + ridge)


@from_host
def _fit(totals: _Totals) -> Optimum:
    evaluate = partial(marginal, partial(_log_joint, totals), partial(_factorise, totals))
    start = jnp.zeros(totals.incidence.shape[1] + totals.reporting.shape[1])
    return search_scales(evaluate, jnp.asarray(_SCALES), start)
