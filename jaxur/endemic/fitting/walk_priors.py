"""Weak priors and starting values for a model with random walks."""

from typing import TYPE_CHECKING, Any

import jax.numpy as jnp
import numpy as np

from jaxur.data.predictor import Predictor
from jaxur.endemic.fitting import tuning
from jaxur.model import Series

if TYPE_CHECKING:
    from numpyro.distributions import Distribution

# Two starts: steady transmission with little noise, and weak transmission with much.
_PHI, _KAPPA, _PSI = np.array([[[0.9, 0.5]], [[0.1, 0.3]], [[0.03, 0.3]]])


def walk_priors(nu: Predictor, phi: Predictor, series: Series, steps: int) -> dict[str, "Distribution"]:
    """Those that differ from the priors of a model without walks."""
    from numpyro.distributions import LogNormal, Normal

    first, low = _levels(series, steps, jnp)
    priors = {f"{predictor.name}.walk_sd": LogNormal(np.log(tuning.WALK_SD), 1.0) for predictor in (nu, phi)}
    priors["lambda1"] = LogNormal(jnp.log(first), 1.5)
    if nu.formula.walk:
        priors |= nu.priors(None, first / 3, series)
    elif phi.formula.walk:
        priors |= nu.priors(LogNormal(jnp.log(tuning.IMPORTED_SHARE * low), 1.0), tuning.IMPORTED_SHARE * low, series)
    if phi.formula.walk:
        priors[f"{phi.name}.intercept"] = Normal(-jnp.mean(series.known.get(f"{phi.name}.offset", 0.0)), 1.0)
    return priors


def log_floor(sd: Any, generation: float) -> Any:
    """The log of a factor on the prior of R's walk: 1 above the least sd, and soon 0 below it."""
    shortfall = np.log(tuning.LEAST_SD_A_GENERATION / generation**0.5) - jnp.log(sd)
    return -tuning.FIRMNESS * (jnp.logaddexp(0.0, 20 * shortfall) / 20) ** 2


def walk_starts(nu: Predictor, phi: Predictor, batch: Series, steps: int) -> dict[str, np.ndarray]:
    xp = batch.values.__array_namespace__()
    first, low = (level[:, None] for level in _levels(batch, steps, xp))
    imported = first * (1 - _PHI) if nu.formula.walk else tuning.IMPORTED_SHARE * low * np.array([1, 10])
    starts = nu.start(imported, batch) | phi.start(_PHI + xp.zeros_like(first), batch)
    scales = {f"{predictor.name}.walk_sd": np.full((1, 1), tuning.WALK_SD) for predictor in (nu, phi)}
    return starts | scales | {"kappa": _KAPPA, "psi": _PSI, "lambda1": first}


def _levels(series: Series, steps: int, xp: Any) -> tuple[Any, Any]:
    """The true count of a step at the start, and the harmonic mean over all, which the quiet periods set."""
    counts, reporting = series.values, series.known["reporting"] * steps
    first = xp.nanmean(((counts + 0.2) / reporting)[..., : tuning.FIRST_PERIODS], axis=-1)
    return first, 1 / xp.nanmean(reporting / (counts + 1), axis=-1)
