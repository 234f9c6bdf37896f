"""The conditional filter with a serial interval, and with reports that sum several steps.

    λ_t = ν_t + φ_t Σ_d w_d X_{t-d}

The filter carries the means and covariances of the latest true counts X, given the reports so far. Without a serial
interval the one quantity that it carries is φX + κλ, which is what a step hands on to the next.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax.ad_checkpoint import checkpoint_name
from jax.custom_derivatives import SymbolicZero
from jaxtyping import Array, Bool, Float

from jaxur.endemic.kernels.filtering import Prediction, Rates
from jaxur.numerics.backend import scan
from jaxur.numerics.conditional import SMALLEST_MEAN, Moments, Update, bounded, condition, moved, push_count

_WEIGHTED = "weighted covariances"


class Step(NamedTuple):
    """One step, or with a leading axis all of them. λ = `nu` + `phi` × the weighted memory.

    What the step adds to the memory is `of_true` × X + `of_rate` × λ. A step that is `carried` has no report of its
    own: its reported cases are in the next `report`. `carried` is None if no step is.
    """

    report: Array
    carried: Array | None
    nu: Array
    phi: Array
    psi: Array
    reporting: Array
    of_true: Array
    of_rate: Array


class Pending(NamedTuple):
    """The reported cases of carried steps: their mean, their variance beyond it, and covariances with the memory."""

    mean: Array
    excess: Array
    with_memory: Array


class Memory(NamedTuple):
    """What is known of the latest steps, newest first."""

    means: Float[Array, " lag"]
    covariance: Float[Array, "lag lag"]
    pending: Pending | None


class Process(NamedTuple):
    """A series laid out in model steps, of which `per_report` make a period. `earlier` is the count before them."""

    steps: Step
    weights: Float[Array, " lag"]
    earlier: Array
    per_report: int

    @classmethod
    def of(
        cls,
        counts: Float[Array, " time"],
        rates: Rates,
        lambda1: Array,
        per_report: int,
        weights: Array | None = None,
        unreported: Bool[Array, " time"] | None = None,
    ) -> "Process":
        """With `weights` κ is ignored. The counts of `unreported` periods are added to the next period's."""
        shape = len(counts), per_report
        nu, phi, kappa, psi, reporting = (jnp.broadcast_to(rate, shape).ravel() for rate in rates)
        within = jnp.broadcast_to(jnp.arange(per_report) < per_report - 1, shape)
        carried = (within if unreported is None else within | unreported[:, None]).ravel()
        count = jnp.where(carried, jnp.nan, jnp.repeat(gathered(counts, unreported), per_report))
        one, zero = jnp.ones_like(nu), jnp.zeros_like(nu)
        slope, of_true, of_rate = (one, phi, kappa) if weights is None else (phi, one, zero)
        # The first step's mean is λ₁ itself. Before it the counts stood at about the level that leads there.
        first = jnp.maximum(lambda1, SMALLEST_MEAN)
        earlier = first * first / (phi[0] * first + nu[0] + SMALLEST_MEAN * first)
        nu, slope = jnp.concatenate([first[None], nu[:-1]]), jnp.pad(slope[:-1], (1, 0))
        summed = per_report > 1 or unreported is not None
        steps = Step(count, carried if summed else None, nu, slope, psi, reporting, of_true, of_rate)
        return cls(steps, one[:1] if weights is None else weights, earlier, per_report)

    def start(self) -> Memory:
        nothing = jnp.zeros_like(self.weights)
        pending = None if self.steps.carried is None else Pending(nothing[0], nothing[0], nothing)
        return Memory(nothing + self.earlier, jnp.diag(nothing), pending)


class Laws(NamedTuple):
    """Given the earlier reports, the law of each `report`, and that of the cases of its `period` alone."""

    report: Prediction
    period: Prediction


def gathered(counts: Float[Array, " time"], unreported: Bool[Array, " time"] | None) -> Float[Array, " time"]:
    """NaN in the unreported periods, and their counts added to that of the next report."""
    if unreported is None:
        return counts

    def add(waiting: Array, period: tuple[Array, Array]) -> tuple[Array, Array]:
        count, carried = period
        return jnp.where(carried, waiting + count, 0.0), jnp.where(carried, jnp.nan, waiting + count)

    return scan(add, jnp.zeros_like(counts[0]), (counts, unreported))[1]


def predict(process: Process, fixed_gains: bool = False) -> Laws:
    """With `fixed_gains`, derivatives are those of a linear filter of the means: cheap, and right on average."""

    def step(memory: Memory, now: Step) -> tuple[Memory, Laws]:
        return advance(memory, now, process.weights, fixed_gains)

    # A gradient needs the covariances only through this product, which is far less to keep.
    recomputed = jax.checkpoint(
        step, prevent_cse=False, policy=jax.checkpoint_policies.save_only_these_names(_WEIGHTED)
    )
    report, own = scan(recomputed, process.start(), process.steps)[1]
    report = Prediction(*(x[process.per_report - 1 :: process.per_report] for x in report))
    if process.per_report == 1:
        return Laws(report, own)
    return Laws(report, Prediction(own.mean.reshape(-1, process.per_report).sum(axis=1), report.psi))


def memory_before(process: Process, period: Array) -> Memory:
    def step(index: Array, memory: Memory) -> Memory:
        return advance(memory, jax.tree.map(lambda x: x[index], process.steps), process.weights)[0]

    return jax.lax.fori_loop(0, period * process.per_report, step, process.start())


def true_counts(process: Process, lag: int) -> Moments:
    """With a serial interval: each period's true count, given the reports of up to `lag` further periods."""
    size, later = process.per_report, max(lag, -(-len(process.weights) // process.per_report))
    longer = process._replace(weights=jnp.pad(process.weights, (0, (later + 1) * size - len(process.weights))))
    # The steps that are added only move the last periods to the far end of the memory.
    steps = jax.tree.map(lambda x: jnp.pad(x, (0, later * size)), process.steps)
    steps = steps._replace(report=steps.report.at[-later * size :].set(jnp.nan))

    def step(memory: Memory, now: Step) -> tuple[Memory, Moments]:
        memory = advance(memory, now, longer.weights)[0]
        return memory, Moments(memory.means[-size:].sum(), memory.covariance[-size:, -size:].sum())

    return Moments(*(x[(later + 1) * size - 1 :: size] for x in scan(step, longer.start(), steps)[1]))


def advance(memory: Memory, now: Step, weights: Array, fixed_gains: bool = False) -> tuple[Memory, Laws]:
    hold = functools.partial(_held, memory.means) if fixed_gains else lambda x: x
    with_rate = hold(now.phi * checkpoint_name((memory.covariance * weights[:, None]).sum(axis=0), _WEIGHTED))
    rate = bounded(now.nu + now.phi * (weights * memory.means).sum(), hold(now.phi * (weights * with_rate).sum()))
    update = condition(rate, now.report, now.reporting, now.psi)
    own = Prediction(update.mean, update.psi)
    if memory.pending is not None:
        memory, report = _take_in_sum(memory, memory.pending, now, weights, rate, with_rate, hold)
        return memory, Laws(report, own)
    if fixed_gains:
        update = _with_fixed_gains(rate, now, hold)
    a, b = now.of_true, now.of_rate
    variance = a * a * update.true.variance + b * (b * update.rate.variance + 2 * a * rate.variance * update.link)
    newest = Moments(a * update.true.mean + b * update.rate.mean, variance)
    means, covariance = push_count(memory.means, memory.covariance, with_rate, update._replace(true=newest))
    return Memory(means, covariance, None), Laws(own, own)


@jax.custom_jvp
def _held(moving: Array, values: Any) -> Any:
    """`stop_gradient` for the innermost derivative, which must reach `moving`. An outer one sees through."""
    return values


@functools.partial(_held.defjvp, symbolic_zeros=True)
def _held_still(primals: tuple[Array, Any], _: Any) -> tuple[Any, Any]:
    return primals[1], jax.tree.map(lambda x: SymbolicZero(jax.typeof(x).to_tangent_aval()), primals[1])


def _with_fixed_gains(rate: Moments, now: Step, hold: Callable) -> Update:
    """The same update, whose derivatives see only that each mean moves in proportion to the report's surprise."""
    held, reporting, psi = hold((rate, now.reporting, now.psi))
    update = condition(held, now.report - (now.reporting * rate.mean - reporting * held.mean), reporting, psi)
    true, own = (x._replace(mean=x.mean + (rate.mean - held.mean)) for x in (update.true, update.rate))
    return update._replace(true=true, rate=own)


def _take_in_sum(
    memory: Memory, pending: Pending, now: Step, weights: Array, rate: Moments, with_rate: Array, hold: Callable
) -> tuple[Memory, Prediction]:
    """A linear update on the sum Y of the pending and the new reports.

    As in `condition`, to which this reduces if nothing is pending, the variance that is left in the step's gamma
    intensity G and in its missed cases then follows G's new mean. The gains pass through `hold`.
    """
    (h, P), pi, a, b = rate, now.reporting, now.of_true, now.of_rate
    E = P + now.psi * (h * h + P)
    shared = now.phi * (weights * pending.with_memory).sum()
    mean, excess = pending.mean + pi * h, jnp.maximum(pending.excess + pi * (pi * E + 2 * shared), 0.0)

    def pushed(newest: Array, older: Array) -> Array:
        return jnp.concatenate([newest[None], older[:-1]])

    # The new memory's means, and its covariances with G, with Y and with its newest entry, before Y is seen.
    means = pushed((a + b) * h, memory.means)
    with_g = pushed(a * E + b * P, with_rate)
    with_y = hold(pi * with_g + pushed((a + b) * shared + a * pi * h, pending.with_memory))
    with_newest = pushed(a * a * (E + h) + b * (2 * a + b) * P, (a + b) * with_rate)

    seen = ~jnp.isnan(now.report)
    precision = hold(jnp.where(seen, 1 / (mean + excess), 0.0))
    surprise, g_with_y = precision * (jnp.where(seen, now.report, 0.0) - mean), shared + pi * E
    rise = jnp.maximum(g_with_y * surprise / h, -1.0)
    left, left_with_g = E - precision * g_with_y**2, with_g - precision * g_with_y * with_y
    usable = left > 100 * jnp.finfo(E.dtype).eps * E
    scaling = jnp.where(usable, rise / jnp.where(usable, left, 1.0), 0.0)

    first = jnp.arange(len(means)) == 0
    with_newest += first * rise * a * a * (1 - pi) * h
    older = jnp.pad(memory.covariance[:-1, :-1], ((1, 0), (1, 0)))
    covariance = jnp.where(first[:, None], with_newest, jnp.where(first, with_newest[:, None], older))
    covariance += scaling * left_with_g[:, None] * left_with_g - precision * with_y[:, None] * with_y
    carried = jnp.asarray(now.carried)
    waiting = Pending(*(jnp.where(carried, x, 0.0) for x in (mean, excess, with_y)))
    return Memory(moved(means, surprise * with_y), covariance, waiting), Prediction(mean, excess / mean**2)
