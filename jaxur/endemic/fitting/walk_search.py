"""Fit a model with random walks.

The walks' scales and ψ say how much of the counts' variation is change and how much is noise. They are those at which
Laplace's approximation is largest. The knots and all other parameters are at their joint mode, under weak priors.
"""

import functools
import itertools
import operator
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.custom_batching import sequential_vmap
from jaxtyping import Array, Float

from jaxur.endemic.filters import Filters, walks_of
from jaxur.endemic.fitting import tuning
from jaxur.endemic.fitting.walk_likelihood import log_joint, weighted_means
from jaxur.engine.laplace.approximation import Conditional, Dense, Local, Point, find_mode
from jaxur.engine.laplace.banded import Bordered
from jaxur.engine.laplace.scale_search import MAX_STEPS, search_scales
from jaxur.engine.running.chunks import map_chunks, put, take
from jaxur.engine.running.progress import Advance
from jaxur.engine.search.optax_search import run_optax, with_derivatives
from jaxur.engine.search.settings import Box, Settings
from jaxur.engine.storage.kinds import stored
from jaxur.inference.problem import Problem
from jaxur.inference.refusals import refuse
from jaxur.inference.restarts import starting_positions
from jaxur.inference.search import Method, Outcome
from jaxur.inference.target import Case, Target
from jaxur.model import Parameter, ask
from jaxur.numerics.backend import on_cpu
from jaxur.numerics.priors import sum_of_kernels
from jaxur.status import Status

_NUDGE = 0.1
# Moves of log ψ, each with a tolerance for the mode. The second is so wide that its search stays where it starts.
_LOOKS = (0.0, 2e-3), (_NUDGE, 100.0)
# From the first start, on the log scale.
_GRID = -1.5, 0.0, 1.5, 3.0, 4.5, 6.0
# For a short series, calling a program costs a tenth as much as its search. So a call takes several.
_SHORT, _A_CALL = 256, 4


@stored("walks", "mode response columns")
class Latent(NamedTuple):
    """The normal law of the knots. They move by −`response` with the free coordinates, and `columns` is `Banded`."""

    mode: Float[Any, "*series latent"]
    response: Float[Any, "*series latent parameter"]
    columns: Float[Any, "*series latent width"]


def bounds_of(free: tuple[Parameter, ...]) -> Box:
    """The free coordinates are the logarithm or logit of a position that has a lower bound."""
    ranges = [(-np.inf, np.inf) if x.log_scale or np.isinf(x.lower) else (x.lower, x.upper) for x in free]
    return Box(tuple(low for low, _ in ranges), tuple(high for _, high in ranges), (1.0,) * len(free))


class _Found(NamedTuple):
    position: Any
    log_likelihood: Any
    covariance: Any
    latent: Latent
    converged: Any
    steps: Any
    log_density: Any  # of the scales; minus infinity where the knots' mode was not found


def search_walks(problem: Problem, start: dict[str, np.ndarray], method: Method, advance: Advance) -> Outcome:
    """A series that fails from a given start is tried again from the model's own, and last from a grid of scales."""
    series, target = len(problem.panel), problem.target()
    cases = problem.cases(np.arange(series))
    outcome = Outcome.empty(series, len(problem.free))._replace(basis=cases.basis)
    solution = outcome.solution
    solution.status[:], outcome.message[:] = refuse(problem, cases)
    walks = walks_of(ask(target.model, Filters))
    size, width = walks.size(problem.length), walks.width(problem.length)
    latent = Latent(*(np.full((series, size, *rest), np.nan) for rest in ((), (len(problem.free),), (width,))))
    rows = np.flatnonzero(solution.status == "")
    advance(series - len(rows))
    are_many_and_short = on_cpu() and not problem.brief and problem.length <= _SHORT
    search, size = (_search_in_turn, _A_CALL) if are_many_and_short else (_search, 1)
    for attempt in range(3 if method.optimizer is None and method.max_steps >= MAX_STEPS else 2):
        if not rows.size:
            break
        own, unknown = take(cases, rows), np.full((len(rows), len(problem.free)), np.nan)
        first = starting_positions(problem, target, own, take(start, rows), unknown, 1)[:, attempt % 2]
        own, limit = problem.for_kernels(own, rows), min(method.max_steps, MAX_STEPS)
        if method.optimizer is not None and (outer := _is_scale(target.free)).any():
            first[:, outer], taken = _scales_by_optax(target, own, first, method)
            solution.steps[rows], limit = solution.steps[rows] + taken, 0
        shifts = _best_of_grid(target, own, first) if attempt == 2 else np.zeros(first.shape)
        arguments, progress = (own, first, shifts, np.array([limit])), None if attempt else advance
        found = map_chunks(search, (target,), arguments, chunk_size=size, brief=problem.brief, advance=progress)
        if attempt == 2:
            found = found._replace(converged=np.isfinite(found.log_density) & (found.steps < limit))
        put((solution[:3], latent), rows, found[:4])
        solution.steps[rows] += found.steps
        failure = np.where(np.isfinite(found.log_likelihood), Status.NOT_CONVERGED, Status.NOT_FINITE)
        solution.status[rows] = np.where(found.converged, Status.CONVERGED, failure)
        outcome.message[rows] = [Status(status).advice for status in solution.status[rows]]
        rows = rows[~found.converged]
    return outcome._replace(latent=latent)


def _best_of_grid(target: Target, cases: Case, starts: np.ndarray) -> np.ndarray:
    """The shift of each start's scales to their highest density.

    Where no smooth R explains the counts, as after a leap from 0, that density is too rough for its gradient to be
    trusted. A climb from the highest point of a grid may then end wherever it gains no more.
    """
    outer = _is_scale(target.free)
    shifts = np.array(list(itertools.product(*(_GRID if is_outer else (0.0,) for is_outer in outer))))
    rows = np.repeat(np.arange(len(starts)), len(shifts))
    arguments = take(cases, rows), starts[rows], np.tile(shifts, (len(starts), 1)), np.array([0])
    densities = map_chunks(_search, (target,), arguments, chunk_size=1).log_density
    return shifts[densities.reshape(len(starts), -1).argmax(axis=1)]


def _is_scale(free: tuple[Parameter, ...]) -> np.ndarray:
    return np.array([x.name == "psi" or x.name.endswith(".walk_sd") for x in free], bool)


def _scales_by_optax(target: Target, cases: Case, starts: np.ndarray, method: Method) -> tuple[np.ndarray, np.ndarray]:
    """The optimiser moves the scales. Laplace's approximation needs the mode of the rest, which stays Newton's."""
    outer = _is_scale(target.free)
    box = bounds_of(tuple(x for x, is_outer in zip(target.free, outer, strict=True) if is_outer))
    settings = Settings(1, method.max_steps, method.optimizer)
    return run_optax(_Marginal(target), box, starts[:, outer], (cases, starts), settings)


class _Marginal(NamedTuple):
    """Laplace's approximation as a function of the scales, with its own gradient and information as derivatives."""

    target: Target

    def log_likelihood(self, position: Array, data: tuple[Case, Array]) -> Array:
        joint = _Joint(self.target, data[0])
        scales, z = joint.split(data[1].at[joint.outer].set(position))
        found = joint.evaluate(*jax.lax.stop_gradient((scales, z)))
        return with_derivatives(scales, found.log_density, found.gradient, found.information, tuning.SCALES_GAP)


def _search(target: Target, case: Case, start: Array, shift: Array, max_steps: Array) -> _Found:
    joint = _Joint(target, case)
    scales, z = joint.split(start)
    scales, covariance = scales + shift[joint.outer], jnp.zeros((len(start), len(start)))
    if joint.outer.size:
        best = search_scales(joint.evaluate, scales, z, max_steps=max_steps, tolerance=tuning.SCALES_GAP)
        scales, at_mode, settled, steps = best.scales, best.conditional, best.gap < tuning.ACCEPTED_GAP, best.steps
        covariance = covariance.at[np.ix_(joint.outer, joint.outer)].set(Dense.of(best.precision).inverse())
    else:
        at_mode, settled, steps = joint.evaluate(scales, z), True, jnp.int32(0)
    factor, log_likelihood = at_mode.extra
    free = joint.free(at_mode.mode[joint.knots :], scales)
    covariance = covariance.at[np.ix_(joint.inner, joint.inner)].set(factor.corner.inverse())
    response = jnp.zeros((joint.knots, len(free))).at[:, joint.inner].set(factor.response)
    stretch, latent = (
        joint.box.stretch(free),
        Latent(at_mode.mode[: joint.knots], response, factor.banded.columns),
    )
    covariance *= stretch[:, None] * stretch
    density = jnp.where(at_mode.converged & jnp.isfinite(at_mode.log_density), at_mode.log_density, -jnp.inf)
    position, converged = joint.box.constrain(free), at_mode.converged & settled
    return _Found(position, log_likelihood, covariance, latent, converged, steps, density)


def _search_in_turn(target: Target, *arguments: Any) -> _Found:
    """Side by side, each series would wait for the slowest."""
    return sequential_vmap(functools.partial(_search, target))(*arguments)


class _Joint:
    """The posterior density of one series. The `outer` free coordinates are the scales; z is the knots and the rest."""

    def __init__(self, target: Target, case: Case) -> None:
        self.target, self.case, self.model, self.box = target, case, ask(target.model, Filters), bounds_of(target.free)
        self.walks = walks_of(self.model)
        self.knots = self.walks.size(len(case.series.values))
        self.names = [parameter.name for parameter in target.free]
        is_scale = _is_scale(target.free)
        self.outer, self.inner = np.flatnonzero(is_scale), np.flatnonzero(~is_scale)
        self.priors = self.model.priors(case.series)

    def split(self, position: Array) -> tuple[Array, Array]:
        """The scales, and z with flat walks."""
        free = self.box.unconstrain(position)
        # A start on a bound, as another model's estimates may give it, is far out on this scale.
        free = jnp.where(np.isinf(self.box.lower), free, jnp.maximum(free, -8.0))
        return free[self.outer], jnp.concatenate([jnp.zeros(self.knots), free[self.inner]])

    def free(self, others: Array, scales: Array) -> Array:
        return jnp.concatenate([others, scales])[np.argsort(np.concatenate([self.inner, self.outer]))]

    def params(self, free: Array) -> dict[str, Array]:
        return self.target.params(self.box.constrain(free), self.case)

    def log_prior(self, free: Array) -> Array:
        position, logged = self.box.constrain(free), np.array([x.log_scale for x in self.target.free], bool)
        logs = jnp.where(logged, position, 0.0)
        total = (jnp.log(self.box.stretch(free)) + logs).sum()
        total += sum_of_kernels([self.priors[name] for name in self.names], jnp.where(logged, jnp.exp(logs), position))
        return total + self.model.scale_floor(self.params(free))

    def evaluate(self, scales: Array, start: Array) -> Conditional:
        """Laplace's approximation at these scales. How its determinant depends on ψ shows in a second look."""
        is_psi = np.array([self.names[i] == "psi" for i in self.outer], float)

        def look(z: Array, how: tuple[Any, ...]) -> tuple[Array, Point]:
            point = find_mode(functools.partial(self._expand, scales + how[0] * is_psi), z, tolerance=how[1])
            return point.z, point

        looks = jnp.array(_LOOKS[: 1 + int(is_psi.any())])
        points = jax.lax.scan(look, start, tuple(looks.T))[1]
        point, nudged = (jax.tree.map(operator.itemgetter(i), points) for i in (0, -1))
        volume = point.factor.half_log_determinant()
        value, slopes, bends = point.extra
        unlearned, learned = self._degrees_of_freedom(point.factor, self.free(point.z[self.knots :], scales))
        gradient = slopes + unlearned - is_psi * (nudged.factor.half_log_determinant() - volume) / _NUDGE
        on_psi = jnp.maximum((slopes - nudged.extra[1]) / _NUDGE, jnp.abs(gradient))
        information = jnp.diag(bends + 1.5 * learned + is_psi * on_psi)
        extra = point.factor, value - point.factor.banded.half_log_determinant()
        log_density = point.value + point.decrement / 2 - volume
        return Conditional(log_density, gradient, information, point.z, point.converged, extra)

    def _expand(self, scales: Array, z: Array) -> Local:
        """Its `extra` is the value without the parameters' priors, the scales' gradient and their priors' curvature."""
        knots, others = jnp.split(z, [self.knots])
        free = self.free(others, scales)
        prior, prior_slope, prior_bend = self._prior_expansion(free)
        value, (by_knots, by_free) = jax.value_and_grad(self._log_joint, (0, 1))(knots, free)
        by_free += prior_slope

        def means(knots: Array, others: Array) -> tuple[Array, Array]:
            return weighted_means(self.model, self.params(self.free(others, scales)), self.case.series, knots)

        band, border, corner = self.walks.curvature(means, knots, others, self.params(free))
        factorise = functools.partial(Bordered.of, band, border, corner + jnp.diag(prior_bend[self.inner]))
        extra = value, by_free[self.outer], prior_bend[self.outer]
        return Local(value + prior, jnp.concatenate([by_knots, by_free[self.inner]]), factorise, extra)

    def _log_joint(self, knots: Array, free: Array) -> Array:
        return log_joint(self.model, self.params(free), self.case.series, knots)

    def _prior_expansion(self, free: Array) -> tuple[Array, Array, Array]:
        """The priors are independent, so one derivative of their gradient gives the whole curvature."""
        (value, slope), (_, bend) = jax.jvp(jax.value_and_grad(self.log_prior), (free,), (jnp.ones_like(free),))
        return value, slope, jnp.maximum(-bend, 0.05)

    def _degrees_of_freedom(self, factor: Bordered, free: Array) -> tuple[Array, Array]:
        """For each scale, how many of its walk's steps are left to the prior, and how many the data have fixed.

        The first is also what the determinant adds to the scale's gradient.
        """
        walks = self.walks
        moves = walks.steps(factor.response)
        variances = walks.step_variances(factor.banded.inverse_band())
        variances += ((moves @ factor.corner.inverse()) * moves).sum(axis=-1)
        unlearned = (variances * walks.precisions(self.params(free))).sum(axis=0)
        owner = np.array(self.names, str)[self.outer, None] == [f"{name}.walk_sd" for name in walks.names]
        return owner @ unlearned, owner @ (len(variances) - unlearned)
