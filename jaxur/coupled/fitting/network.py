"""From a user's borders or weights to the arrays of a `Network`, and from `Weights` to a matrix on the host."""

from typing import Any

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from jaxur.coupled.fitting import tuning
from jaxur.coupled.kernels.weights import Network, Weights
from jaxur.data.neighbours import Links
from jaxur.errors import InputError, option

MAX_PAIRS = 4_000**2
_ROWS_AT_ONCE = 256


def among_neighbours(links: Links, regions: int) -> Network:
    """Each region's exports are split among its neighbours, in proportion to the weights."""
    target, source, weight = (part[links.target != links.source] for part in links)
    nothing = np.zeros(regions)
    return _laid_out(target, source, (nothing, weight), (nothing, np.zeros_like(weight)))


def by_power_law(links: Links, regions: int, max_borders: int | None) -> Network:
    """Weights fall as (1 + distance)^−decay, and a border has the length 1.

    With unequal weights the strongest link has the length 1, and one of half its weight the length 2. A table that
    also has each series' contacts with itself needs no routes: it is raised to the power decay.
    """
    target, source, weight = links
    apart = target != source
    if (~apart).sum() == regions and np.ptp(weight) > 0:
        remoteness = np.log(weight.max() / weight)
        own: np.ndarray = np.bincount(target[~apart], remoteness[~apart], regions)
        target, source, remoteness = target[apart], source[apart], remoteness[apart]
    else:
        lengths = weight[apart].max(initial=0) / weight[apart]
        graph = csr_array((lengths, (target[apart], source[apart])), shape=(regions, regions))
        target, source, distance = _routes(graph, np.inf if max_borders is None else max_borders)
        own, remoteness = np.zeros(regions), np.log1p(distance)
    return _laid_out(target, source, (np.ones(regions), np.ones_like(remoteness)), (own, remoteness))


def _routes(graph: csr_array, longest: float) -> Links:
    """The pairs within reach, with their distances. A few rows at a time, so that too many are refused early."""
    parts, pairs = [], 0
    for first in range(0, graph.shape[0], _ROWS_AT_ONCE):
        rows = np.arange(first, min(first + _ROWS_AT_ONCE, graph.shape[0]))
        distance = dijkstra(graph, indices=rows, limit=longest)
        target, source = np.nonzero(np.isfinite(distance) & (distance > 0))
        parts.append((first + target, source, distance[target, source]))
        _require_few_pairs(pairs := pairs + len(target), graph.shape[0])
    return Links(*map(np.concatenate, zip(*parts, strict=True)))


def _require_few_pairs(pairs: int, regions: int) -> None:
    if pairs > MAX_PAIRS:
        raise InputError(
            f"Spread among these {regions:,} regions needs weights for more than the limit of {MAX_PAIRS:,} pairs. "
            "Link fewer of them, with a small ",
            option("max_borders"),
            " or with ",
            option("weights", "neighbours"),
            " and a table of borders.",
        )


def as_matrix(weights: Weights) -> Any:
    """W without its diagonal, as a NumPy array or a sparse one."""
    if weights.sources is None:
        return weights.others
    regions, width = weights.sources.shape
    entries = weights.others.ravel(), (np.repeat(np.arange(regions), width), weights.sources.ravel())
    return csr_array(entries, shape=(regions, regions))


def _laid_out(target: np.ndarray, source: np.ndarray, *quantities: tuple[np.ndarray, np.ndarray]) -> Network:
    """Each quantity is its diagonal and its value on each link. The links are sorted by target."""
    regions = len(quantities[0][0])
    width = int(np.bincount(target).max(initial=1))
    if width > tuning.SPARSE_SHARE * regions:
        column, width, sources = source, regions, None
    else:
        column, sources = np.arange(len(target)) - np.searchsorted(target, target), np.zeros((regions, width), np.int32)
        sources[target, column] = source

    _require_few_pairs(regions * width, regions)

    def weights(own: np.ndarray, values: np.ndarray) -> Weights:
        others = np.zeros((regions, width))
        others[target, column] = values
        return Weights(own, others, sources)

    return Network(*(weights(*quantity) for quantity in quantities))
