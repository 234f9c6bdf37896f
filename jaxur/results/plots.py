"""Which tables of a result each kind of plot shows."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from jaxur.errors import InputError
from jaxur.plotting.fit import plot_intervals, plot_residuals
from jaxur.plotting.posterior import plot_traces
from jaxur.plotting.series import plot_derived, plot_fitted, plot_reconstruction
from jaxur.plotting.style import MOST_SERIES

_SERIES_WITH_RESIDUALS = 4


def plot_fit(fit: Any, kind: str, level: float, **options: Any) -> Figure:
    rows = np.flatnonzero(fit.succeeded)
    if not rows.size:
        raise InputError(f"There is nothing to plot, since no series was fitted: {fit.message.iloc[0]}")
    names, shown = fit.panel.names[rows], fit.take(rows[:MOST_SERIES])
    match kind:
        case "fit":
            return plot_fitted(names, shown.fitted(**options))
        case "estimates":
            return plot_intervals(fit.take(rows).confidence_intervals(level, **options), level)
        case "reconstruction":
            return plot_reconstruction(names, shown.reconstruct(level, **options), level)
        case "forecast":
            target = options.pop("target", "reported")
            return shown.forecast_draws(options.pop("horizon", 8), **options).plot(target, level)
        case "residuals":
            few = fit.take(rows[:_SERIES_WITH_RESIDUALS])
            correlations = few.residual_autocorrelation(kind="quantile", **options)
            return plot_residuals(few.panel.names, few.residuals(**options), correlations, few.pit())
    return plot_derived(names, shown.derived(kind, level, **options), kind, level)


def plot_posterior(posterior: Any, kind: str, level: float) -> Figure:
    names = posterior.panel.names
    match kind:
        case "estimates":
            return plot_intervals(posterior.summary(level).rename(columns={"median": "estimate"}), level)
        case "trace":
            return plot_traces(names[0], {name: draws[0] for name, draws in posterior.draws.items()})
    return plot_derived(names, posterior.take(slice(MOST_SERIES)).derived(kind, level), kind, level)
