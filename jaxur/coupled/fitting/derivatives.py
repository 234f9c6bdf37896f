"""The likelihood's exact gradient, and an arrow-shaped approximation of its curvature.

The approximation is each region's Fisher information, with what it imports taken as given. With every case reported
that is the whole information. Otherwise it leaves out how a region's parameters reach the others through its hidden
counts.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array

from jaxur.coupled.fitting.structure import Data, Structure, region, scored_counts
from jaxur.coupled.kernels.filtering import counts_before, filter_apart, laws_if_known
from jaxur.coupled.kernels.process import Law
from jaxur.coupled.kernels.weights import Weights
from jaxur.model import Series
from jaxur.numerics.conditional import Moments

_TANGENTS_AT_ONCE = 1024


class Coupling(NamedTuple):
    """All that the regions get from the weights: their `own` share (region,), and what is `imported` (time, region)."""

    own: Any
    imported: Moments


class Slope(NamedTuple):
    """The log-likelihood by region and by period, its gradient (region, column), and the coupling with its slope."""

    regions: Any
    periods: Any
    gradient: Any
    coupling: Coupling
    by_decay: Coupling | None


def slope(structure: Structure, all_known: bool, values: Array, data: Data) -> Slope:
    """Differentiating a large W inside the loop over time would cost a whole matrix each period. So W is held, and the
    decay's part of the gradient comes from that of an import which is added afterwards.

    If the true counts are `all_known`, so are the imports, and one product before the loop gives them all.
    """
    counts, scored = data.series.values.T, scored_counts(data.series).T
    jointly, decays = structure.carries_covariance(data), structure.weights == "power_law"

    def total(values: Array, outside: Moments | None) -> tuple[Array, Any]:
        process = structure.process_at(values, data)
        weights = jax.lax.stop_gradient(process.weights)._replace(own=process.weights.own)
        if all_known:
            before, none = counts_before(counts), jnp.zeros_like(counts)
            imported = weights.spread(before) + (outside.mean if outside else 0.0)
            terms = laws_if_known(counts, process, imported, structure.feedback).log_densities(scored)
            return terms.sum(), (terms, Moments(before, none), Coupling(weights.own, Moments(imported, none)))
        held = process._replace(weights=weights)
        periods = structure.filter(data, process) if jointly else filter_apart(counts, held, outside)
        terms = periods.scored.log_densities(scored)
        return terms.sum(), (terms, periods.infectious, Coupling(weights.own, periods.imported))

    outside = Moments(jnp.zeros_like(counts), jnp.zeros_like(counts)) if decays else None
    (gradient, by_outside), (terms, infectious, coupling) = jax.grad(total, (0, 1), has_aux=True)(values, outside)
    by_decay = None
    if decays and (network := data.network):
        column = structure.column("decay")

        def coupling_at(decay: Array) -> Coupling:
            weights = network.weights(decay)
            if all_known:
                return Coupling(weights.own, infectious._replace(mean=weights.spread(infectious.mean)))
            return Coupling(weights.own, weights.imported(infectious))

        by_decay = jax.jvp(coupling_at, (values[:, column].mean(),), (jnp.ones((), values.dtype),))[1]
        through_imports = jnp.add(*map(jnp.multiply, by_outside, by_decay.imported))
        gradient = gradient.at[:, column].add(through_imports.sum(axis=0))
    return Slope(terms.sum(axis=0), terms.sum(axis=1), gradient, coupling, by_decay)


def information(
    structure: Structure, all_known: bool, values: Array, series: Series, coupling: Coupling, by_decay: Any
) -> Array:
    """A matrix (column, column) for each region."""

    def of_region(row: Array) -> Array:
        own_series = region(series, row)
        given, moving = jax.tree.map(lambda array: array[..., row], (coupling, by_decay))

        def law(own: Array) -> tuple[Law, Law]:
            params, (share, imported) = structure.params(own, len(own_series.values)), given
            if moving:
                change = params["decay"] - jax.lax.stop_gradient(params["decay"])
                share, imported = jax.tree.map(lambda value, rise: value + change * rise, given, moving)
            process = structure.regional(params, own_series)._replace(weights=Weights(share, None))
            if all_known:
                ahead = laws_if_known(own_series.values, process, imported.mean, structure.feedback)
            else:
                ahead = filter_apart(own_series.values, process, imported).ahead
            return ahead, ahead

        slopes, (mean, psi) = jax.jacfwd(law, has_aux=True)(values[row])
        seen = ~jnp.isnan(scored_counts(own_series))
        roots = jnp.sqrt(jnp.concatenate(negbin_information(mean, psi)))[:, None]
        scaled = jnp.where(jnp.tile(seen, 2)[:, None], roots * jnp.concatenate(slopes), 0.0)
        return scaled.T @ scaled

    regions, columns = values.shape
    batches = -(-regions * columns // _TANGENTS_AT_ONCE)
    rows = jnp.minimum(jnp.arange(batches * -(-regions // batches)), regions - 1).reshape(batches, -1)
    return jax.lax.map(jax.vmap(of_region), rows).reshape(-1, columns, columns)[:regions]


def negbin_information(mean: Array, psi: Array) -> tuple[Array, Array]:
    spread = 1 + psi * mean
    return 1 / (mean * spread), 0.5 * (mean / spread) ** 2 * (1 + mean) / (1 + mean + psi)
