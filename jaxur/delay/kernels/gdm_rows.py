"""The GDM likelihood of rows by column, with the derivatives that a Laplace approximation needs.

A column that is partly in, with the expected share f, has the beta parameters α = fνφ and β = φ − α, as a
Dirichlet split of the column gives. The last column has ν = 1. Given the remainder r a row's terms separate, so
its Hessian is their mean diagonal Hessian plus the covariance of their gradients over r.

A block of columns, of which only the sum is known, has one such term. Its mean share is the chance of a report in any
of them.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float
from scipy.special import expit

from jaxur.delay.fitting.columns import Cells
from jaxur.delay.fitting.regression import Expansion, OpenRows, Rows, draw_negbin, pulled_back
from jaxur.delay.kernels.remainder import Nodes, remainder_ceiling, remainder_nodes
from jaxur.engine.running.chunks import map_chunks, rounded_up, stack
from jaxur.engine.running.keys import seeds_from
from jaxur.engine.storage.kinds import stored
from jaxur.numerics.backend import on_cpu
from jaxur.numerics.inversion import uniforms
from jaxur.numerics.log_gamma import digamma, log_gamma, trigamma

_LIMIT = 25.0
_DRAWS_AT_ONCE, _REPEATS_AT_ONCE = 32, 8


class _Row(NamedTuple):
    """Arrays (time, column, 1) or (time, 1). The nodes come last, since a sum over a short last axis is slow."""

    reported: Array
    taken: Array
    later: Array
    seen: Array
    log_mean: Array
    theta: Array
    nu: Array
    alpha: Array
    beta: Array
    jacobian: Array | None = None


@stored("gdm_rows", "open_rows")
@dataclass(frozen=True)
class GDMRows(Rows):
    """Only the last `open_rows` rows may be incomplete. The dispersions are log θ and each column's log φ."""

    open_rows: int

    def prepare(self, cells: Cells, predictors: Array, dispersions: Array) -> Nodes:
        return _nodes(*jax.tree.map(lambda x: x[-self.open_rows :], (cells, predictors, dispersions)))

    def expand(self, cells: Cells, predictors: Array, dispersions: Array, prepared: Nodes) -> Expansion:
        row, split = _row(cells, predictors, dispersions), len(predictors) - self.open_rows
        summed = _summed_terms(jax.tree.map(lambda x: x[split:], row), prepared)
        value, slope, bend, spread = (jnp.pad(x, [(split, 0)] + [(0, 0)] * (x.ndim - 1)) for x in summed)
        plain = _plain_terms(row, (jnp.arange(len(predictors)) < split)[:, None] * 1.0)
        value, slope, bend = value + plain[0], slope + plain[1], bend + plain[2]

        # The chain rule from (log mean, α) to the predictors.
        nu, one = row.nu[..., 0], jnp.ones_like(row.theta)
        rate = jnp.hstack([one, row.seen[..., 0] * row.alpha[..., 0] * (1 - nu)])
        gradient = rate * slope
        diagonal = -(rate**2) * bend - gradient * jnp.hstack([0 * one, 1 - 2 * nu])
        spread = spread * rate[:, :, None] * rate[:, None, :]
        # A cell far out in the beta-binomial's heavy tail curves the wrong way; it counts as flat instead.
        diagonal = jnp.maximum(diagonal, jnp.diagonal(spread, axis1=1, axis2=2))
        curvature = diagonal[:, :, None] * jnp.eye(diagonal.shape[1]) - spread
        used = (cells.seen[:, 0] > 0) | (cells.pending > 0)
        expansion = Expansion(value * used, gradient * used[:, None], curvature * used[:, None, None])
        return pulled_back(expansion, row.jacobian)

    def outstanding(self, strata: Iterable[OpenRows], repeats: int) -> list[np.ndarray]:
        """All of them go to the device together, in pieces of one size."""
        rows, pieces, draws = np.arange(-self.open_rows, 0), [], []
        for rng, cells, predictors, dispersions in strata:
            draws.append(np.tile(cells.pending.astype(float), (len(predictors), repeats, 1)))
            recent = jax.tree.map(lambda x: x[rows], cells)
            for first in range(0, len(predictors), _DRAWS_AT_ONCE):
                batch = np.minimum(first + np.arange(_DRAWS_AT_ONCE), len(predictors) - 1)[:, None]
                pieces.append((recent, predictors[batch, rows], dispersions[batch, rows], seeds_from(rng)))
        static = (rounded_up(repeats, _REPEATS_AT_ONCE),)
        found = iter(map_chunks(_draw_remainders, static, stack(pieces), chunk_size=1, brief=self.brief))
        for drawn in draws:
            for first in range(0, len(drawn), _DRAWS_AT_ONCE):
                drawn[first : first + _DRAWS_AT_ONCE, :, rows] += next(found)[: len(drawn) - first, :repeats]
        return draws

    def replicate(self, rng: np.random.Generator, predictors: np.ndarray, dispersions: np.ndarray) -> np.ndarray:
        left = draw_negbin(rng, *self.totals(predictors, dispersions))
        nu, phi = expit(np.clip(predictors[..., 1:-1], -_LIMIT, _LIMIT)), np.exp(dispersions[..., 1:-1])
        parts = []
        for share in np.moveaxis(rng.beta(nu * phi, (1 - nu) * phi), -1, 0):
            parts.append(rng.binomial(left.astype(np.int64), share))
            left = left - parts[-1]
        return np.stack([*parts, left], axis=-1)

    def shares(self, predictors: np.ndarray, dispersions: np.ndarray) -> np.ndarray:
        surviving = np.cumprod(expit(-predictors[..., 1:-1]), axis=-1)
        return -np.diff(surviving, axis=-1, prepend=1, append=0)

    def totals(self, predictors: np.ndarray, dispersions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return np.exp(np.minimum(predictors[..., 0], _LIMIT)), np.exp(dispersions[..., 0])


def _row(cells: Cells, predictors: Array, dispersions: Array) -> _Row:
    predictors = jnp.clip(predictors, -_LIMIT, _LIMIT)
    dispersions = jnp.exp(jnp.clip(dispersions, -8.0, 16.0))
    count = jnp.hstack([cells.counts[:, :-1], cells.early[:, None]])
    share = jnp.hstack([cells.seen[:, :-1], cells.early_share[:, None]])
    reported = (cells.counts.sum(axis=1) + cells.pending)[:, None]
    nu = jax.nn.sigmoid(predictors[:, 1:]).at[:, -1].set(1.0)
    part = jnp.where(share > 0, share * nu, 0.5)
    phi = dispersions[:, 1:]
    rest, seen, jacobian = 1 - part, share > 0, None
    if cells.blocks is not None:
        seen &= cells.blocks.any(axis=2)
        nu, part, rest, jacobian = _in_blocks(cells.blocks * seen[:, :, None] > 0, predictors[:, 1:], nu, part)
        phi = jnp.where(seen, jnp.exp(jnp.einsum("tcj,tj->tc", cells.blocks, jnp.log(phi))), phi)
    count, later, seen, nu, alpha, beta = (
        x[..., None] for x in (count, reported - jnp.cumsum(count, 1), seen, nu, part * phi, rest * phi)
    )
    return _Row(reported, count, later, seen, predictors[:, :1], dispersions[:, :1], nu, alpha, beta, jacobian)


def _in_blocks(members: Array, logits: Array, nu: Array, part: Array) -> tuple[Array, Array, Array, Array]:
    """ν, the mean share and its complement, with a block in place of its last column; and the Jacobian of logit ν."""
    own = jnp.eye(nu.shape[1], dtype=bool)
    earlier = members & ~own
    is_block = earlier.any(axis=2)
    log_passed = -(earlier * jax.nn.softplus(logits)[:, None]).sum(axis=2)
    whole = part * jnp.exp(log_passed) - jnp.expm1(log_passed)
    unpassed = jnp.maximum(1 - part, 1e-12)
    by_own = jnp.where(is_block, part * (1 - nu) / (whole * unpassed), 1.0)
    jacobian = earlier * nu[:, None] / whole[:, :, None] + own * by_own[:, :, None]
    return jnp.where(is_block, whole, nu), whole, jnp.maximum(unpassed * jnp.exp(log_passed), 1e-12), jacobian


def _log_summand(row: _Row, r: Array, log_gamma: Callable[[Array], Array] = log_gamma) -> Array:
    """The terms that vary with r. The binomial coefficients cancel down to the factorial of the last rest."""
    left = row.later + r[:, None]
    parts = log_gamma(left + row.beta) - log_gamma(left + row.taken + row.alpha + row.beta)
    total = row.reported + r
    odds = -jax.nn.softplus(jnp.log(row.theta) - row.log_mean)
    whole = log_gamma(total + row.theta) + total * odds - log_gamma(left[:, -1] + 1)
    return whole + (row.seen * parts).sum(axis=1)


def _rough_log_gamma(x: Array) -> Array:
    """Stirling's leading terms, which are enough to find the range of a sum."""
    return (x - 0.5) * jnp.log(x) - x


def _summed_terms(row: _Row, nodes: Nodes) -> tuple[Array, Array, Array, Array]:
    """The log of the sum over r; the mean first and second derivatives in (log mean, α); the first's covariance."""
    terms = _log_summand(row, nodes.at) + jnp.log(nodes.spacing)
    value = jax.nn.logsumexp(terms, axis=1)
    weight = jnp.exp(terms - value[:, None])[:, None]
    left = row.later + nodes.at[:, None] + row.beta
    p = jax.nn.sigmoid(row.log_mean - jnp.log(row.theta))
    by_mean = ((row.reported + nodes.at) * (1 - p))[:, None]
    slope = jnp.concatenate([by_mean, -digamma(left)], axis=1)
    bend = jnp.concatenate([-by_mean * p[:, None], trigamma(left)], axis=1)
    mean_slope = (weight * slope).sum(axis=2)
    centred = slope - mean_slope[..., None]
    return value, mean_slope, (weight * bend).sum(axis=2), (weight * centred) @ centred.mT


def _plain_terms(row: _Row, closed: Array) -> tuple[Array, Array, Array]:
    """The terms that do not vary with r, and in the `closed` rows the others at r = 0, as in `_summed_terms`."""
    z, later, seen, alpha, beta = (x[..., 0] for x in (row.taken, row.later, row.seen, row.alpha, row.beta))
    arguments = jnp.stack([z + alpha, alpha, beta, later + beta, later + z + alpha + beta, alpha + beta, z + 1])
    logs, first, second = log_gamma(arguments), digamma(arguments[:4]), trigamma(arguments[:4])
    parts = seen * (logs[0] - logs[1] - logs[2] + closed * (logs[3] - logs[4]) + logs[5] - logs[6])
    total, log_odds = closed * row.reported, row.log_mean - jnp.log(row.theta)
    whole = log_gamma(jnp.stack([row.theta, total + row.theta, later[:, -1:] + 1]))
    whole = closed * (whole[1] - whole[2]) - whole[0] + total * log_odds
    value = (whole - (total + row.theta) * jax.nn.softplus(log_odds))[:, 0] + parts.sum(axis=1)
    p = jax.nn.sigmoid(log_odds)
    slope = jnp.hstack([total - (total + row.theta) * p, first[0] - first[1] + first[2] - closed * first[3]])
    bend = jnp.hstack([-(total + row.theta) * p * (1 - p), second[0] - second[1] - second[2] + closed * second[3]])
    return value, slope, bend


def _nodes(cells: Cells, predictors: Array, dispersions: Array) -> Nodes:
    row = _row(cells, *jax.lax.stop_gradient((predictors, dispersions)))
    ceiling = jnp.minimum(remainder_ceiling(row.reported, jnp.exp(row.log_mean), row.theta)[:, 0], 1e10)
    at, spacing = remainder_nodes(
        partial(_log_summand, row, log_gamma=_rough_log_gamma), ceiling, count=32, probes=20, zooms=2
    )
    complete = cells.seen[:, -1:] == 1
    return Nodes(jnp.where(complete, 0.0, at), jnp.where(complete, 1 / at.shape[1], spacing))


def _draw_remainders(
    repeats: int, cells: Cells, predictors: Array, dispersions: Array, seed: Array
) -> Float[Array, "draw repeat time"]:
    def one(draw: tuple[Array, ...]) -> Array:
        nodes = _nodes(cells, *draw[:2])
        mass = jax.nn.softmax(_log_summand(_row(cells, *draw[:2]), nodes.at) + jnp.log(nodes.spacing), axis=1)
        return _between_nodes(nodes.at, mass, *draw[2:])

    # By a row's age, so that its random numbers do not depend on how many rows are open.
    each, age = _DRAWS_AT_ONCE * repeats, jnp.arange(predictors.shape[1])[::-1]
    places = jnp.arange(each).reshape(_DRAWS_AT_ONCE, repeats, 1) + each * age
    draws = predictors, dispersions, *uniforms(seed, 0, 2, places.shape, places)
    return jax.lax.map(one, draws, batch_size=None if on_cpu() else _DRAWS_AT_ONCE)


def _between_nodes(at: Array, mass: Array, for_node: Array, for_place: Array) -> Float[Array, "repeat time"]:
    """Invert the distribution function, with each node's mass spread evenly up to halfway to its neighbours."""
    edges = jnp.hstack([1.5 * at[:, :1] - 0.5 * at[:, 1:2], (at[:, 1:] + at[:, :-1]) / 2, at[:, -1:]])
    upper = mass @ np.tri(at.shape[1]).T
    rows, node = np.arange(len(at)), (upper[:, :-1] < for_node[..., None]).sum(axis=-1)
    low, high = edges[rows, node], edges[rows, node + 1]
    return jnp.maximum(jnp.rint(low + (high - low) * for_place), 0)
