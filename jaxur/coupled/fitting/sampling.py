"""NUTS on the joint posterior of the regions' parameters and the scales, whitened by Laplace's approximation."""

import functools
from collections.abc import Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxur.coupled.fitting.chart import Chart
from jaxur.coupled.fitting.search import Mode, find_mode
from jaxur.coupled.fitting.structure import Data, Structure
from jaxur.coupled.fitting.system import System
from jaxur.coupled.results.posterior import CoupledPosterior
from jaxur.engine.laplace.arrow_scales import Prior
from jaxur.engine.running.keys import name_ranks
from jaxur.engine.running.progress import Advance
from jaxur.engine.sampling.nuts import Density, Whitened, run_nuts
from jaxur.errors import InputError
from jaxur.inference.given import find_parameter
from jaxur.inference.posterior_density import Sampling, support_of
from jaxur.inference.problem import Problem
from jaxur.inference.search import Method
from jaxur.numerics.priors import log_kernel
from jaxur.results.posterior import Samples

_KEPT_DRAWS = 400
# Beyond this many coordinates, a warm-up is too short to learn a dense mass matrix.
_DENSE_MASS_UP_TO = 20


class Evidence(NamedTuple):
    """A chain's point holds a position and then the logarithms of the scales. Coordinates that are not `moving` stay at
    `centre`.

    A random effect that the data hardly inform forms a funnel with its scale. So it is measured in that scale, to the
    power `shrinkage`, which is the share of its precision that comes from its prior.
    """

    data: Data
    chart: Chart
    prior: Prior
    given: dict[str, Any]
    scale_of: dict[str, Any]
    centre: Any
    moving: Any
    shrinkage: Any

    def unpacked(self, point: Any) -> tuple[Any, Any, Any]:
        """The position, the scales, and the logarithm of this map's Jacobian. The point may have leading axes."""
        xp, size = point.__array_namespace__(), len(self.shrinkage)
        point = xp.where(self.moving, point, self.centre)
        growth = self.shrinkage * ((point - self.centre)[..., size:] @ self.prior.members)
        return point[..., :size] * xp.exp(growth), xp.exp(point[..., size:]), growth.sum(axis=-1)


def sample_posterior(
    problem: Problem, plan: Sampling, cut: Mapping[str, np.ndarray], advance: Advance
) -> CoupledPosterior:
    """With a `cut`, each chain holds those parameters at another of their values.

    The chains see the regions in an order that their names decide, so the order of the columns changes no draw.
    """
    priors, sampler = plan.priors, plan.sampler
    supports = {name: support_of(find_parameter(problem.model, name), prior) for name, prior in priors.items()}
    ranks = name_ranks(problem.panel.names)
    system = System(problem, weak_priors=True, supports=supports, order=np.argsort(ranks))
    layout, replaced = system.layout, _owned(system, priors)
    mode = find_mode(system, {}, Method(), _normal_stand_in(system, priors))
    chains = max(map(len, cut.values()), default=sampler.chains)
    samples = Samples.empty(layout.regions, chains, sampler.draws, len(problem.free))
    samples.status[:], samples.message[:] = system.status[ranks], system.message[ranks]
    if mode.covariance is None:
        samples.status[:], samples.message[:] = mode.outcome.solution.status[ranks], mode.outcome.message[ranks]
        return CoupledPosterior(problem, samples, tuple(cut), np.full((1, *layout.typical.shape), np.nan), {})

    centres, root, moving = _whitening(system, mode, cut)
    names, prior = layout.scale_names(), layout.prior()
    evidence = Evidence(
        data=system.data,
        chart=layout.chart,
        prior=prior._replace(precision=prior.precision * ~replaced),
        given=jax.tree.map(lambda leaf: np.asarray(leaf, float), dict(priors)),
        scale_of={name: np.array(names.index(name)) for name in priors if name.endswith(".walk_sd")},
        centre=None,
        moving=moving,
        shrinkage=np.clip(mode.covariance.entries().diagonal() * (mode.scales**-2.0 @ prior.members), 0, 1),
    )
    shared = jax.tree.map(lambda array: np.asarray(array)[None], evidence)._replace(centre=centres)
    sampler = sampler._replace(dense_mass=sampler.dense_mass and len(root) <= _DENSE_MASS_UP_TO)
    drawn = run_nuts(
        Density(_log_posterior, (system.structure, tuple(sorted(supports.items())))),
        Whitened(centres, np.tile(root, (len(centres), 1, 1)), shared),
        sampler,
        seed=plan.seed,
        chunk_size=chains,
        advance=lambda done: advance(done * layout.regions / len(centres)),
    )
    positions, scales, _ = evidence._replace(centre=centres[:, None, None]).unpacked(drawn.positions)
    values = layout.chart.values(positions.reshape(chains, sampler.draws, -1))[:, :, ranks]
    by_scale = dict(zip(names, np.moveaxis(scales.reshape(chains, sampler.draws, len(names)), -1, 0), strict=True))
    for i, name in enumerate(problem.names):
        if name.endswith(".walk_sd"):
            samples.values[..., i] = by_scale[name]
        else:
            samples.values[..., i] = np.moveaxis(values[..., system.structure.column(name)], -1, 0)
    samples.values[samples.status != ""] = np.nan
    for field, statistic in zip(samples[1:4], drawn[1:], strict=True):
        field[:] = statistic.reshape(chains, -1)
    kept = np.linspace(0, chains * sampler.draws - 1, min(_KEPT_DRAWS, chains * sampler.draws)).astype(int)
    thinned = {name: draws.ravel()[kept] for name, draws in by_scale.items()}
    return CoupledPosterior(problem, samples, tuple(cut), values.reshape(-1, *values.shape[2:])[kept], thinned)


@functools.partial(jax.jit, static_argnums=(0, 1))
def _log_posterior(
    structure: Structure, supports: tuple[tuple[str, Any], ...], point: Array, evidence: Evidence
) -> Array:
    data, chart, prior = evidence[:3]
    position, scales, total = evidence.unpacked(point)
    values = chart.values(position)
    total += structure.log_likelihood(data, structure.process_at(values, data))
    total -= prior.precisions(scales) @ (position - prior.mean) ** 2 / 2 + prior.members.sum(axis=1) @ jnp.log(scales)
    total -= jnp.where(evidence.moving, 0.0, point - evidence.centre) @ (point - evidence.centre) / 2
    by_scale = jnp.log(scales) - scales

    # A user's prior is for what the regions share, or for each region's value if they share nothing.
    is_shared = chart.shared.sum(axis=0) @ chart.free > 0
    common = chart.values(position.at[len(chart.shared) :].set(0))
    subjects = jnp.where(is_shared, common, values)
    stretches = chart.stretch(subjects @ chart.free.T) @ chart.free
    for name, (lower, upper) in supports:
        subject = scales[evidence.scale_of[name]] if name in evidence.scale_of else subjects[:, structure.column(name)]
        density = jnp.where(
            (subject >= lower) & (subject <= upper), log_kernel(evidence.given[name], subject), -jnp.inf
        )
        if name in evidence.scale_of:
            by_scale = by_scale.at[evidence.scale_of[name]].set(density)
        else:
            terms = density + jnp.log(stretches[:, structure.column(name)])
            total += jnp.where(is_shared[structure.column(name)], terms[0], terms.sum())
    return total + (by_scale + jnp.log(scales)).sum()


def _owned(system: System, names: Any) -> np.ndarray:
    """The coordinates that carry the prior of these parameters."""
    layout = system.layout
    named = np.array([column.name in names for column in layout.columns])
    return layout.joined(named, named & (layout.poolings == "none"))


def _normal_stand_in(system: System, priors: Mapping[str, Any]) -> Prior:
    """The layout's prior, with a normal law in place of each of the user's. It only guides the whitening."""
    layout, prior = system.layout, system.layout.prior()
    for i, column in enumerate(layout.columns):
        if column.name in priors:
            drawn = np.asarray(priors[column.name].sample(jax.random.key(0), (2000,)), float)
            inside = drawn[(drawn > column.lower) & (drawn < column.upper)]
            low, middle, high = (
                np.quantile(layout.chart.linked(inside[:, None])[:, i], [0.16, 0.5, 0.84]) / layout.basis[i, i]
            )
            owned = _owned(system, [column.name])
            prior.mean[owned], prior.precision[owned] = middle, 4 / (high - low) ** 2
    return prior


def _whitening(system: System, mode: Mode, cut: Mapping[str, np.ndarray]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The centre of each group of chains, a root of the covariance, and which coordinates move."""
    from scipy.linalg import block_diag

    layout, covariance = system.layout, mode.covariance
    assert covariance is not None
    root = block_diag(covariance.spread(np.eye(layout.size)), np.diag(mode.scale_errors))
    matrix, centres = root @ root.T, np.concatenate([mode.position, np.log(mode.scales)])[None]
    moving = np.concatenate([~covariance.pinned, mode.scale_errors > 0])
    names = [layout.columns[i].name for i in layout.shared]
    for name, values in cut.items():
        if name not in names or name.endswith(".intercept"):
            raise InputError(
                f"cut names {name}. In a coupled model it takes only what all series share, such as reporting."
            )
        j, i = names.index(name), layout.shared[names.index(name)]
        held = layout.chart.linked(values[:, None])[:, i] / layout.basis[i, i]
        centres = centres + np.outer(held - centres[:, j], matrix[j] / matrix[j, j])
        matrix, moving[j] = matrix - np.outer(matrix[j], matrix[j]) / matrix[j, j], False
    return centres, np.linalg.cholesky(matrix * np.outer(moving, moving) + np.diag(~moving + 1e-14)), moving
