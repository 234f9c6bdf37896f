"""Fit a block of series, and keep what their results need."""

import functools
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxur.engine.laplace.frontal import Windows
from jaxur.engine.running.chunks import map_chunks, put, take
from jaxur.engine.running.progress import Advance
from jaxur.engine.search.optax_search import run_optax, with_derivatives
from jaxur.engine.search.settings import Box, Settings
from jaxur.inference.problem import Problem
from jaxur.inference.search import Method, Outcome
from jaxur.model import Refusal
from jaxur.renewal.description import Description, R
from jaxur.renewal.fitting import tuning
from jaxur.renewal.fitting.arrays import Arrays, arrays_of, law_variants
from jaxur.renewal.fitting.mode import Found, Setup, fit_series
from jaxur.renewal.fitting.starts import setup_of, with_jumps
from jaxur.renewal.kernels.blocks import Constants, Timeline, layout_of, path_names
from jaxur.status import Status

_FEWEST_COUNTS, _MOST_STEPS = 5, 150
_NOISE_ALLOWED = 1.1
# As ψ nears 0 the data tell nothing of its logarithm.
_PRIOR_INFORMATION = 0.1
_AT_THE_END = "last", "covariance", "ahead_sd"


def search_block(model: Description, problem: Problem, method: Method, advance: Advance) -> Outcome:
    """`latent` has fields of `Found` and the chance of `jumps`. What a forecast needs is there for both priors of R."""
    arrays, series = Arrays.of(problem.series), len(problem.panel)
    setup = setup_of(model, arrays, problem.fixed)
    outcome = Outcome.empty(series, len(problem.free))._replace(latent=_blank(model, problem, arrays))
    solution = outcome.solution
    for refusal in reversed(refusals(model, arrays, setup)):
        solution.status[refusal.series], outcome.message[refusal.series] = refusal.status, refusal.message
    rows = np.flatnonzero(solution.status == "")
    advance(series - len(rows))
    if not rows.size:
        return outcome

    def run(arrays: Arrays, setup: Setup, advance: Advance | None = None) -> Found:
        timeline, constants, setup = take((arrays.timeline, arrays.constants, setup), rows)
        found = _fitted(timeline, constants, setup, method, problem.brief, advance)
        return _on_calendar(found, take(arrays, rows), len(problem.panel.calendar))

    may_jump = model.formulas[R].walk and f"{R}.walk_sd" not in problem.fixed
    jumping = run(*with_jumps(model, arrays, setup)) if may_jump else None
    smooth = run(arrays, setup, advance)
    blocks = take(arrays.known, rows) // arrays.constants.fractions.shape[1]
    jumping, chance = (smooth, np.zeros(len(rows))) if jumping is None else (jumping, _chance(smooth, jumping, blocks))
    found = _averaged(smooth, jumping, chance)
    # The data hardly tell a delay from a shift of the epidemic, so its uncertainty is carried through and not updated.
    for variant in range(1, len(law_variants(model))):
        shifted = run(arrays_of(model, problem.panel, variant=variant), setup)
        found.variance[:] += (shifted.centre - smooth.centre) ** 2
        found.converged[:] &= shifted.converged & smooth.converged
    ends = {name: np.stack([getattr(smooth, name), getattr(jumping, name)], axis=1) for name in _AT_THE_END}
    kept = {"centre": found.centre, "variance": found.variance, "psi": found.psi, "jumps": chance}
    put(outcome.latent, rows, kept | ends)
    solution.position[rows], solution.covariance[rows] = _estimates(model, problem, found)
    solution.log_likelihood[rows], solution.steps[rows] = found.log_density, found.steps
    for ended, status in (found.converged, Status.CONVERGED), (~found.converged, Status.NOT_CONVERGED):
        solution.status[rows[ended]], outcome.message[rows[ended]] = status, status.advice
    return outcome


def _fitted(
    timeline: Timeline, constants: Constants, setup: Setup, method: Method, brief: bool, advance: Advance | None
) -> Found:
    """An optimiser moves ψ and the walks' scales. The mode of the paths stays Newton's."""
    fit = functools.partial(map_chunks, fit_series, (), chunk_size=1, brief=brief, advance=advance)
    if method.optimizer is None:
        return fit((timeline, constants, setup, np.array([min(method.max_steps, _MOST_STEPS)])))
    series = len(timeline.counts)
    psi = np.full((series, setup.held_psi.shape[1]), tuning.PSI_START)
    start = np.log(np.hstack([psi, np.broadcast_to(setup.walk_sd, (series, setup.walk_sd.shape[1]))]))
    free = Box.unbounded(start.shape[1])
    settings = Settings(1, method.max_steps, method.optimizer)
    scales, steps = run_optax(_Marginal(), free, start, (timeline, constants, setup), settings)
    found = fit((timeline, constants, setup._replace(given=scales), np.array([_MOST_STEPS])))
    settled = (found.gradient**2 / (found.information + _PRIOR_INFORMATION)).sum(axis=1) < tuning.ACCEPTED_GAP
    return found._replace(converged=found.converged & settled, steps=steps)


@dataclass(frozen=True)
class _Marginal:
    """Laplace's approximation as a function of the scales."""

    def log_likelihood(self, position: Array, data: tuple[Timeline, Constants, Setup]) -> Array:
        timeline, constants, setup = data
        setup = setup._replace(given=jax.lax.stop_gradient(position))
        found = fit_series(timeline, constants, setup, jnp.int32(_MOST_STEPS))
        information = jnp.diag(found.information + _PRIOR_INFORMATION)
        return with_derivatives(position, found.log_density, found.gradient, information, tuning.SCALES_GAP)


def refusals(model: Description, arrays: Arrays, setup: Setup) -> list[Refusal]:
    timeline = arrays.timeline
    seen, counts = (~np.isnan(timeline.counts)).sum(axis=(1, 2)), np.nan_to_num(timeline.counts)
    columns = [model.names.coefficients.index(f"{name}.reporting") for name in model.streams]
    shares = np.where(setup.spread < 0.01, setup.centre, 0.0)[:, columns]
    implied = (counts / np.exp(timeline.offset[..., 1:] + shares[:, None])).sum(axis=1).max(axis=1)
    return [
        Refusal(seen == 0, Status.ALL_MISSING, Status.ALL_MISSING.advice),
        Refusal(seen < _FEWEST_COUNTS, Status.TOO_SHORT, f"This model needs {_FEWEST_COUNTS} observed counts."),
        Refusal(~counts.any(axis=(1, 2)), Status.ALL_ZERO, Status.ALL_ZERO.advice),
        Refusal(
            (implied[:, None] > _NOISE_ALLOWED * arrays.constants.population).any(axis=1),
            Status.FAILED,
            "The counts and their shares imply more infections than there are people. Check the population and the "
            "shares, or leave the population out if people are infected again.",
        ),
    ]


def _chance(smooth: Found, jumping: Found, blocks: np.ndarray) -> np.ndarray:
    """That R jumps. A fit that failed has no say."""
    from scipy.special import expit

    odds = tuning.TRUST * ((jumping.log_density - smooth.log_density) / blocks - tuning.CHANCE_GAIN)
    return np.where(smooth.converged & jumping.converged, expit(odds), jumping.converged)


def _averaged(smooth: Found, jumping: Found, chance: np.ndarray) -> Found:
    """With the mixture's means and variances. The walks' scales are those of the smooth fit."""

    def mixed(first: np.ndarray, second: np.ndarray) -> np.ndarray:
        weight = chance.reshape(-1, *[1] * (first.ndim - 1))
        return (1 - weight) * np.where(weight < 1, first, 0.0) + weight * np.where(weight > 0, second, 0.0)

    centre, last = mixed(smooth.centre, jumping.centre), mixed(smooth.last, jumping.last)
    both = [(each, each.last - last) for each in (smooth, jumping)]
    return smooth._replace(
        centre=centre,
        variance=mixed(*(each.variance + (each.centre - centre) ** 2 for each, _ in both)),
        last=last,
        covariance=mixed(*(each.covariance + gap[..., None] * gap[:, None] for each, gap in both)),
        psi=mixed(smooth.psi, jumping.psi),
        log_density=np.where(smooth.converged, smooth.log_density, jumping.log_density),
        converged=smooth.converged | jumping.converged,
        steps=smooth.steps + jumping.steps,
    )


def _blank(model: Description, problem: Problem, arrays: Arrays) -> dict[str, np.ndarray]:
    names, size = model.names, Windows(*layout_of(arrays.constants)).size
    paths = len(problem.panel.calendar), len(path_names(names.streams, model.population is not None))
    shapes = {"centre": paths, "variance": paths, "last": (2, size), "covariance": (2, size, size)}
    shapes |= {"psi": (len(names.streams),), "ahead_sd": (2, len(names.walks)), "jumps": ()}
    return {name: np.full((len(problem.panel), *shape), np.nan) for name, shape in shapes.items()}


def _on_calendar(found: Found, arrays: Arrays, periods: int) -> Found:
    days, steps = arrays.constants.period.shape[1], arrays.constants.fractions.shape[1]
    places = (arrays.lead - arrays.known % steps)[:, None] // days + np.arange(periods)
    is_known = (np.arange(periods) < (arrays.known - arrays.lead)[:, None] // days)[..., None]
    rows = np.arange(len(found.centre))[:, None]
    centre, variance = (np.where(is_known, x[rows, places], np.nan) for x in (found.centre, found.variance))
    return found._replace(centre=centre, variance=variance)


def _estimates(model: Description, problem: Problem, found: Found) -> tuple[np.ndarray, np.ndarray]:
    """Positions and their covariance, which has correlations only among the formulas' coefficients."""
    names, free = model.names, problem.names
    scales, values = [*(f"{name}.psi" for name in names.streams), *names.walks], np.hstack([found.psi, found.walk_sd])
    days = np.log(Arrays.of(problem.series).constants.period.shape[1])
    known: dict[str, Any] = {R: (found.centre[:, 0, 0], found.variance[:, 0, 0])}
    known["initial"] = found.centre[:, 0, 1] - days, found.variance[:, 0, 1]
    known |= {name: (x, x**2 / y) for name, x, y in zip(scales, values.T, found.information.T + 1e-12, strict=True)}
    known |= {name: (found.last[:, i], found.covariance[:, i, i]) for i, name in enumerate(names.coefficients)}
    position, variance = (np.array([known[name][part] for name in free]).T for part in (0, 1))
    covariance = variance[..., None] * np.eye(len(free))
    source = np.array([i for i, name in enumerate(names.coefficients) if name in free], int)
    target = np.array([free.index(names.coefficients[i]) for i in source], int)
    covariance[:, target[:, None], target] = found.covariance[:, source[:, None], source]
    return position, covariance
