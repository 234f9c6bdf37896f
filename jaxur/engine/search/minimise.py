"""Maximise many likelihoods at once: a rough phase, Newton's method, and the verdict on where it ended.

The same lines run in NumPy, where the host steers, and in JAX, where all of them make one program.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxur.engine.running.chunks import WIDER, among, in_background, take
from jaxur.engine.running.devices import steered_on_device
from jaxur.engine.running.resident import call_on_devices, resident
from jaxur.engine.search.curvature import CONVERGED_GAP, Minimum, Solution, best_start, judge_in_codes, with_statuses
from jaxur.engine.search.damped_newton import NewtonState
from jaxur.engine.search.derivatives import Objective, differenced_quadratic, expected_quadratic, observed_quadratic
from jaxur.engine.search.descent import Evaluation, Phase, Searches, Stop, descend
from jaxur.engine.search.optax_search import run_optax
from jaxur.engine.search.pools import Pools
from jaxur.engine.search.settings import Box, Settings
from jaxur.numerics.backend import on_cpu

_HANDOVER_GAP = 1e-3
_SCORING_STEPS = 30
_TRIAL_STEPS = 20
_MODE_GAP = 1e-2
# A search can stall near a saddle, where little seems left to gain. A patient one goes on.
_PATIENT_GAP = 1e-10
# A device's queue holds this many series for each of its lanes.
_QUEUE_DEPTH = 16


class _Phases(NamedTuple):
    """A `trial` is the rough phase in float32. It stands for the series whose every start settles quickly.

    The others have a flat or rugged likelihood, on which rounding can lead to another maximum, so they start again.
    """

    trial: Phase | None
    rough: Phase | None
    final: Phase
    gap: float


class _Job(NamedTuple):
    """Arrays (series, start, ...), but for the last three. A start is run if `tried`, and has taken `steps` so far."""

    starts: Any
    tried: Any
    steps: Any
    to_beat: Any
    max_steps: Any
    patient: Any


class _Found(NamedTuple):
    """`minimum` and `every` have arrays (series, start, ...). Statuses are codes."""

    minimum: Minimum
    every: Solution
    best: Solution


def minimise(
    objective: Objective, box: Box, starts: np.ndarray, data: Any, to_beat: np.ndarray, settings: Settings
) -> Minimum:
    """Search from `starts` (series, start, coordinate). The result has a row for each, series by series.

    Fisher scoring gets close cheaply. Newton's method confirms the minimum, mostly with its first Hessian. It is
    spared for searches that have settled above another start's value, or above `to_beat`: their value is left infinite.
    An optax optimiser takes the place of both methods, and the Hessian only judges where it ended.
    """
    everyone = np.arange(len(starts)), slice(None)
    found = _search(objective, box, starts, everyone, data, to_beat, settings, ("minimum",))
    return jax.tree.map(_flat, found.minimum)


def solve(
    objective: Objective,
    box: Box,
    starts: np.ndarray,
    chosen: tuple[np.ndarray, slice],
    data: Any,
    to_beat: np.ndarray,
    settings: Settings,
    *,
    every: bool = False,
) -> tuple[Solution, list[Solution]]:
    """`minimise` for the `chosen` series and starts, judged: each series' best, and on request `every` start's."""
    found = _search(objective, box, starts, chosen, data, to_beat, settings, ("best", "every") if every else ("best",))
    each = [found.every.at(np.s_[:, k]) for k in range(found.every.status.shape[1])] if every else []
    return with_statuses(found.best), [with_statuses(solution) for solution in each]


def rough_mode(objective: Any, starts: np.ndarray, data: Any, settings: Settings) -> NewtonState:
    """The best of the modes reached from `starts` (series, start, coordinate), in coordinates without bounds."""
    series, _, size = starts.shape
    box = Box.unbounded(size)
    plan = _Phases(None, None, Phase(Evaluation(objective, differenced_quadratic), box), _MODE_GAP)
    tried = np.ones(starts.shape[:2], bool)
    limits = np.array([settings.max_steps]), np.array([False])
    job = _Job(starts, tried, np.zeros(tried.shape, int), np.full(series, np.inf), *limits)
    state = _run(plan, job, (np.arange(series), slice(None)), data, settings, ("minimum",)).minimum.state
    return NewtonState(*(array[np.arange(series), state.value.argmin(axis=1)] for array in state))


def _search(
    objective: Objective,
    box: Box,
    starts: np.ndarray,
    chosen: tuple[np.ndarray, slice],
    data: Any,
    to_beat: np.ndarray,
    settings: Settings,
    wanted: tuple[str, ...],
) -> _Found:
    tried, steps = np.zeros(starts.shape[:2], bool), np.zeros(starts.shape[:2], int)
    tried[chosen], data, max_steps = True, resident(data), settings.max_steps
    plan = _plan(objective, box, data)
    plan = plan if settings.trial else plan._replace(trial=None)
    if settings.optimizer is not None:
        starts, plan, max_steps = starts.copy(), plan._replace(trial=None, rough=None), 0
        starts[tried], steps[tried] = run_optax(objective, box, starts[tried], take(data, tried.nonzero()[0]), settings)
    job = _Job(starts, tried, steps, to_beat, np.array([max_steps]), np.array([settings.patient]))
    return _run(plan, job, chosen, data, settings, wanted)


def _plan(objective: Objective, box: Box, data: Any) -> _Phases:
    quadratic = observed_quadratic if objective.has_quadratic else expected_quadratic
    float32 = objective.scores_in_float32
    rough, trial = (Phase(Evaluation(objective, quadratic, narrow), box, prune=True) for narrow in (float32, True))
    return _Phases(
        trial if objective.recursion(data) and not float32 else None,
        None if objective.has_quadratic and not float32 else rough,
        Phase(Evaluation(objective, observed_quadratic), box),
        CONVERGED_GAP,
    )


def _run(
    plan: _Phases, job: _Job, chosen: tuple[np.ndarray, slice], data: Any, settings: Settings, wanted: tuple[str, ...]
) -> _Found:
    """The `wanted` parts of the result, for the `chosen` series and starts."""
    rows, columns = chosen
    if not steered_on_device():
        data = among(data, rows, len(job.starts))
        job = _Job._make([*(array[chosen] for array in job[:3]), job.to_beat[rows], *job[4:]])
        pools = Pools(data, job.tried.shape[1], settings)
        if plan.rough:
            in_background(pools.compile, plan.final, Searches.at(*map(_flat, (job.starts, job.steps, job.tried))))
        return _phases(plan, job, pools.descend)

    # The device gets every series and start, with those to run marked, so that a restart needs no other program.
    def parts(found: _Found) -> _Found:
        return _Found._make(part if name in wanted else None for name, part in found._asdict().items())

    options: Any = {"width": WIDER * settings.chunk_size, "depth": _QUEUE_DEPTH, "wanted": parts}
    found = call_on_devices(_on_device, (plan, settings.chunk_size), (job, data), **options)
    if settings.advance:
        settings.advance(int(job.tried.sum()))
    by_start = jax.tree.map(lambda array: array[rows, columns], found[:2])
    return _Found._make([*by_start, jax.tree.map(lambda array: array[rows], found.best)])


def _on_device(plan: _Phases, chunk_size: int, width: int, rows: int, job: _Job, data: Any) -> _Found:
    job = _Job._make([*(jnp.broadcast_to(array, (rows, *array.shape[1:])) for array in job[:4]), *job[4:]])
    starts = job.tried.shape[1]

    def run(phase: Phase, searches: Searches, stop: Stop) -> Searches:
        # Most series hand only their leading start over to Newton's method.
        lanes = width * starts if phase.prune else width
        lanes = min(lanes, phase.lanes_on_cpu(chunk_size, data)) if on_cpu() else lanes
        return descend(phase, lanes, searches, jnp.repeat(jnp.arange(rows), starts), data, stop)

    return _phases(plan, job, run)


def _phases(plan: _Phases, job: _Job, run: Callable[[Phase, Searches, Stop], Searches]) -> _Found:
    xp, max_steps, patient = job.starts.__array_namespace__(), job.max_steps[0], job.patient[0]
    searches = Searches.at(*map(_flat, (job.starts, job.steps, job.tried)))
    if plan.rough:
        scored = _after_trial(plan.trial, job, searches, run) if plan.trial else searches
        # Off the crest of a narrow ridge the Hessian misleads, and the expected information does not.
        allowed = xp.where(patient, max_steps // 2, xp.minimum(_SCORING_STEPS, max_steps - 1))
        scored = run(plan.rough, scored, Stop(_HANDOVER_GAP, allowed, patient))
        settled, values = scored.state.gap < _HANDOVER_GAP, scored.state.value.reshape(job.tried.shape)
        leading = (xp.arange(values.shape[1]) == values.argmin(axis=1)[:, None]) & (values < job.to_beat[:, None])
        position = xp.where(settled[:, None], scored.proposal, scored.state.position)
        searches = Searches.at(position, scored.steps, searches.running & (leading.ravel() | ~settled))
    proposal, state, steps, _ = run(
        plan.final, searches, Stop(xp.where(patient, _PATIENT_GAP, plan.gap), max_steps, patient)
    )
    minimum = Minimum(state, proposal, steps)
    judged = minimum, judge_in_codes(minimum, plan.final.box)
    minimum, every = jax.tree.map(lambda array: array.reshape(*job.tried.shape, *array.shape[1:]), judged)
    return _Found(minimum, every, best_start(every, job.tried))


def _after_trial(
    trial: Phase, job: _Job, fresh: Searches, run: Callable[[Phase, Searches, Stop], Searches]
) -> Searches:
    xp = job.starts.__array_namespace__()
    ended = run(trial, fresh, Stop(_HANDOVER_GAP, xp.minimum(_TRIAL_STEPS, job.max_steps[0] - 1)))
    unsettled = fresh.running & (~(ended.state.gap < _HANDOVER_GAP) | job.patient[0])
    again = xp.repeat(unsettled.reshape(job.tried.shape).any(axis=1), job.tried.shape[1])
    return jax.tree.map(lambda first, last: xp.where(again, first.T, last.T).T, fresh, ended)


def _flat(array: Any) -> Any:
    """From (series, start, ...) to a row a search."""
    return array.reshape(-1, *array.shape[2:])
