"""Minus the log of the probability that a forecast's draws give to the truth.

A histogram of the draws is noisy, and 0 beyond them. So a negative binomial law is matched to their mean and variance,
or a normal law if they are not counts. It is then reweighted, in bins, as far as the draws clearly depart from it.
"""

import numpy as np

from jaxur.numerics.quantiles import count_cdf

EDGES = (0.02, *(step / 10 for step in range(1, 10)), 0.98)


def log_score(draws: np.ndarray, truth: np.ndarray, edges: np.ndarray, counts: bool) -> np.ndarray:
    """`edges` are the draws' quantiles at `EDGES`. Each bin includes its upper edge."""
    size = len(draws)
    below, log_density = (_negative_binomial if counts else _normal)(draws, truth, edges)
    matched = np.maximum(np.diff(below, axis=0, prepend=0.0, append=1.0), 1e-15)
    drawn = np.diff([(draws <= edge).mean(axis=0) for edge in edges], axis=0, prepend=0.0, append=1.0)
    # James and Stein's weight: 0 if chance explains the departure, and nearly 1 if it is far beyond chance.
    freedom = np.maximum((matched > 1e-12).sum(axis=0) - 1, 1)
    departure = size * ((drawn - matched) ** 2 / (matched + 1 / size)).sum(axis=0)
    weight = np.minimum(1 - freedom / np.maximum(departure, freedom), size / (size + 1))
    ratio = np.take_along_axis(drawn / matched, np.asarray((truth > edges).sum(axis=0))[None], axis=0)[0]
    return -log_density - np.log(1 - weight + weight * ratio)


def _negative_binomial(draws: np.ndarray, truth: np.ndarray, edges: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    from scipy.special import gammaln

    # Draws that are all 0 do not rule a case out. They get half a case, and a geometric tail.
    none = ~draws.any(axis=0) / len(draws)
    mean = draws.mean(axis=0) + none / 2
    variance = np.maximum(draws.var(axis=0) + 1.5 * none, 1.0001 * mean)
    r, p = mean**2 / (variance - mean), mean / variance
    log_mass = gammaln(truth + r) - gammaln(r) - gammaln(truth + 1) + r * np.log(p) + truth * np.log1p(-p)
    return count_cdf(edges, mean, variance), log_mass


def _normal(draws: np.ndarray, truth: np.ndarray, edges: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    from scipy.special import ndtr

    mean, sd = draws.mean(axis=0), np.maximum(draws.std(axis=0), 1e-100)
    return ndtr((edges - mean) / sd), -0.5 * ((truth - mean) / sd) ** 2 - np.log(sd * np.sqrt(2 * np.pi))
