"""What fits and posteriors compute alike, from draws of the regions' values (draw, region, column)."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from jaxur.coupled import paths
from jaxur.coupled.spectrum import Generations
from jaxur.coupled.system import System
from jaxur.engine.keys import Stream, key_data
from jaxur.engine.programs import from_host
from jaxur.engine.threads import in_parallel
from jaxur.numerics.quantiles import count_quantile
from jaxur.results.forecast import Forecast

SOURCES = "endemic", "local", "imported"


def derived_shapes(system: System) -> dict[str, np.ndarray]:
    """An array for each derived quantity, which has no axis if it is one number for the whole system."""
    predictors, path = system.structure.predictors, np.empty(system.periods)
    steady = all(predictor.formula.constant for rate, predictor in predictors.items() if rate != "nu")
    return dict.fromkeys([*predictors, "r_local", "reporting"], path) | {"r_eff": np.empty(()) if steady else path}


def regional_path(system: System, values: np.ndarray, name: str) -> np.ndarray:
    """A derived quantity (time or 1, region) that depends on each region's own values alone."""
    process = system.run(paths.process_of, values)
    if name == "r_local":
        return Generations.of(process).own[: system.periods]
    rate = "eta" if name == "phi" and system.structure.weights == "power_law" else name
    return np.atleast_2d(getattr(process.rates, rate))[: system.periods]


def generations(system: System, values: np.ndarray) -> Generations:
    own, eta, others = Generations.of(system.run(paths.process_of, values))
    return Generations(own[: system.periods], eta[: system.periods], others)


def one_step(system: System, values: np.ndarray, counts: np.ndarray | None = None) -> paths.OneStep:
    """Arrays (draw, region, time), given other `counts` if there are any. They are NaN where nothing is scored yet."""
    data = system.data
    if counts is not None:
        padded = np.full_like(data.series.values, np.nan)
        padded[:, : system.periods] = counts
        data = data._replace(series=data.series._replace(values=padded))
    found = np.array([system.run(paths.one_step, own, data=data) for own in values])[..., : system.periods]
    return paths.OneStep(
        *np.where(np.arange(system.periods) < data.series.known["scored"], np.nan, found.swapaxes(0, 1))
    )


def sources(system: System, values: np.ndarray) -> np.ndarray:
    """λ in its `SOURCES` (source, region, time). What κ carries over keeps the source that it had."""
    step = one_step(system, values[None])
    parts = np.concatenate([step.endemic, step.local, step.imported])
    kappa = values[:, system.structure.column("kappa")] if system.structure.feedback else 0.0
    for t in range(1, system.periods):
        shares = parts[..., t] / parts[..., t].sum(axis=0)
        before = np.where(
            np.isnan(parts[..., t - 1]),
            shares * (step.rate[0, :, t] - parts[..., t].sum(axis=0)),
            kappa * parts[..., t - 1],
        )
        parts[..., t] += before
    return parts


def reconstruction(system: System, values: np.ndarray, tail: float) -> dict[str, np.ndarray]:
    """The missed cases get the negative binomial law with their mean and variance given all reports."""
    means, variances = np.swapaxes([system.run(paths.unreported, own) for own in values], 0, 1)[..., : system.periods]
    mean, variance = means.mean(axis=0), variances.mean(axis=0) + means.var(axis=0)
    known = np.nan_to_num(system.problem.panel.values)
    known[np.arange(system.periods) < system.data.series.known["start"]] = np.nan
    levels = {"median": 0.5, "lower": tail, "upper": 1 - tail}
    return {"mean": known + mean} | {name: known + count_quantile(p, mean, variance) for name, p in levels.items()}


def shared_shock(system: System, values: np.ndarray) -> float:
    """The variance of a factor that moves all regions in one period, from the products of their residuals."""
    step = one_step(system, values[None])
    exposure, error = step.mean[0] / step.variance[0], system.problem.panel.values - step.mean[0]

    def between_regions(terms: np.ndarray) -> float:
        terms = np.where(np.isnan(error), 0.0, terms)
        return (terms.sum(axis=0) ** 2 - (terms**2).sum(axis=0)).sum()

    return max(between_regions(exposure * error) / max(between_regions(exposure * step.mean[0]), 1e-300), 0.0)


def selected(whole: Forecast, rows: np.ndarray, usable: np.ndarray) -> Forecast:
    reported, true = (np.where(usable[:, None], paths[:, rows], np.nan) for paths in (whole.reported, whole.true))
    return Forecast(reported, true, whole.times, whole.past.take(rows))


def draw_forecast(
    system: System,
    values: np.ndarray,
    scales: Mapping[str, np.ndarray],
    horizon: int,
    draws: int,
    seed: int,
    covariates: Mapping[str, Any] | None,
) -> Forecast:
    """The draws are shared evenly among `values`. `scales` has an entry for each of those, by name."""
    future = system.problem.extend(horizon, covariates)
    found = np.full((2, draws, system.layout.regions, horizon), np.nan)
    if np.isfinite(values).all():
        data, each = system.arrays(future, horizon), -(-draws // len(values))
        model: Any = system.problem.model
        streams = np.arange(system.layout.regions) * (model.pooling == "none")
        shock, entropy = shared_shock(system, np.median(values, axis=0)), key_data(seed, Stream.FORECAST)[0]

        def at(index: int) -> Any:
            ahead = paths.Ahead(
                {name: scales[f"{name}.walk_sd"][index] for name in system.structure.walks}, streams, shock
            )
            return from_host(paths.forecast, 3)(
                system.structure, horizon, each, values[index], data, ahead, entropy, index
            )

        found = np.stack(list(in_parallel(at, range(len(values)))), axis=2).reshape(2, -1, *found.shape[2:])[:, :draws]
    return Forecast(*found, future.panel.times[system.periods :], system.problem.panel)
