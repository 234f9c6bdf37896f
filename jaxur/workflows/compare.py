"""Choose between fits of the same data."""

import math
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from jaxur.errors import InputError, whole_number
from jaxur.results.fit import Fit
from jaxur.results.tables import tidy
from jaxur.workflows.bootstrap import refits

_ROUNDING = 0.02
# Two searches that end at the same maximum differ by less than this.
_RESOLUTION = 1e-4


def compare(fits: Mapping[str, Fit] | Sequence[Fit]) -> pd.DataFrame:
    """Rank fits of the same data by their information criteria. The models need not be nested.

    Args:
        fits: The fits, by name or in a list.

    Returns:
        A table of series, model, status, parameters, log_likelihood, aic and bic. Its delta_aic and delta_bic are
        0 for the best model of each series.

    Example:
        >>> model = jaxur.EndemicEpidemic(reporting=0.25)
        >>> truth = dict(nu=15, phi=0.4, kappa=0.3, psi=0.1, lambda1=50)
        >>> panel = jaxur.simulate(model, truth, length=416, replicates=3).panel
        >>> fits = {"without": jaxur.fit(model, panel, fixed={"kappa": 0}), "with": jaxur.fit(model, panel)}
        >>> jaxur.compare(fits).groupby("model")["aic"].sum().idxmin()
        'with'
    """
    named = dict(fits) if isinstance(fits, Mapping) else {f"model {i + 1}": fit for i, fit in enumerate(fits)}
    _require_same_data(list(named.values()))
    columns = {
        name: np.stack([getattr(fit, name).to_numpy() for fit in named.values()], axis=1)
        for name in ("status", "log_likelihood", "aic", "bic")
    }
    excess = {
        f"delta_{name}": columns[name] - np.fmin.reduce(columns[name], axis=1)[:, None] for name in ("aic", "bic")
    }
    axes = {"series": next(iter(named.values())).panel.names, "model": list(named)}
    sizes = np.stack([fit._parameter_counts for fit in named.values()], axis=1)
    return tidy(axes, status=columns.pop("status"), parameters=sizes, **columns, **excess)


def likelihood_ratio_test(
    simple: Fit, full: Fit, *, replicates: int | None = None, seed: int = 0, progress: bool | None = None
) -> pd.DataFrame:
    """Test a model against a wider one, of which it is a special case.

    Where `simple` holds a parameter on its bound, such as κ = 0, the null law is a mixture of chi-squares. That
    fails if another parameter then drops out, as q does at ω = 0.

    Args:
        simple: The fit of the special case.
        full: The fit of the wider model to the same data.
        replicates: Simulate the null law from this many refits, in place of the chi-squares.
        seed: The seed of the random draws.
        progress: Whether to show a progress bar. By default a terminal or a notebook gets one.

    Returns:
        A table of series, statistic, df, p_value and note.

    Example:
        >>> model = jaxur.EndemicEpidemic(reporting=0.25)
        >>> truth = dict(nu=15, phi=0.4, kappa=0.3, psi=0.1, lambda1=50)
        >>> panel = jaxur.simulate(model, truth, length=416, replicates=3).panel
        >>> test = jaxur.likelihood_ratio_test(jaxur.fit(model, panel, fixed={"kappa": 0}), jaxur.fit(model, panel))
        >>> (test["p_value"] < 0.05).tolist()
        [False, True, True]
    """
    from scipy.special import chdtrc

    _require_same_data([simple, full])
    if simple._is_joint or full._is_joint:
        raise InputError(
            "This test is for one series at a time, and these depend on each other. Compare the sums of the fits' aic."
        )
    df = full.n_parameters - simple.n_parameters
    if df < 1:
        raise InputError(
            f"The first fit has {simple.n_parameters} parameters and the second {full.n_parameters}. Put the special "
            "case first, and use jaxur.compare for models that are not nested."
        )
    gain = 2 * (full.log_likelihood.to_numpy() - simple.log_likelihood.to_numpy())
    statistic = np.where(gain < -_ROUNDING, np.nan, np.where(gain < _RESOLUTION, 0.0, gain))
    note = np.select(
        [np.isnan(gain), np.isnan(statistic)], ["A fit failed.", "The full model fits worse, so it is not nested."], ""
    ).astype(object)
    if replicates is None:
        bounded = min(_held_on_bounds(simple, full), df)
        weights = {df - k: math.comb(bounded, k) / 2**bounded for k in range(bounded + 1)}
        tails = (weight * (chdtrc(k, statistic) if k else statistic == 0) for k, weight in weights.items())
        p_value = sum(tails, 0 * statistic)
        if full.model.quasi_likelihood:
            note[note == ""] = "The chi-square law is only a rough guide for a quasi-likelihood. Give replicates."
    else:
        simulated = np.full((len(simple), whole_number("replicates", replicates)), np.nan)
        for rows, numbers, (null, wider) in refits(simple, [simple, full], replicates, seed, progress):
            simulated[rows, numbers] = 2 * (wider.log_likelihood.to_numpy() - null.log_likelihood.to_numpy())
        usable = np.isfinite(simulated).sum(axis=1)
        p_value = (1 + (np.maximum(simulated, 0) >= statistic[:, None] - _RESOLUTION).sum(axis=1)) / (
            1 + usable
        ) + 0 * statistic
        for row in np.flatnonzero((usable < replicates) & (note == "")):
            note[row] = f"{replicates - usable[row]} replicates failed."
    return tidy({"series": full.panel.names}, statistic=statistic, df=np.array(df), p_value=p_value, note=note)


def _held_on_bounds(simple: Fit, full: Fit) -> int:
    """A parameter that the simple model lacks altogether is taken to be 0 there."""
    held, kept = simple._problem.fixed, simple._problem.names
    return sum(
        bool(np.isin(held.get(parameter.name, 0.0), (parameter.lower, parameter.upper)).all())
        for parameter in full._problem.free
        if parameter.name not in kept
    )


def _require_same_data(fits: Sequence[Fit]) -> None:
    if not fits or not all(isinstance(fit, Fit) for fit in fits):
        raise InputError("Give results of jaxur.fit to compare, such as {'constant': first, 'seasonal': second}.")
    if not all(np.array_equal(fit.panel.values, fits[0].panel.values, equal_nan=True) for fit in fits):
        raise InputError("These fits are of different data, so their likelihoods cannot be compared.")
    if len({fit.model.counts for fit in fits}) > 1:
        raise InputError("A probability of counts cannot be compared with a density of continuous values.")
    if len({fit.model.quasi_likelihood for fit in fits}) > 1:
        name = next(type(fit.model).__name__ for fit in fits if fit.model.quasi_likelihood)
        raise InputError(
            f"{name} is fitted by a quasi-likelihood, which is no probability of the counts, so it cannot be ranked "
            "beside a true likelihood. Leave it out, or compare it with fits of its own family."
        )
