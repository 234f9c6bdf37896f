"""Starting values for the endemic-epidemic model, from the moments of the data."""

import numpy as np

# (φ, κ) of the further starts: little memory, long memory, and next to no transmission.
_OTHER_STARTS = np.array([(0.7, 0.02), (0.3, 0.6), (0.1, 0.2)])


def starting_values(counts: np.ndarray, reporting: np.ndarray, steps: int, feedback: bool) -> dict[str, np.ndarray]:
    """Arrays (series, start), in NumPy or JAX. The first start matches the stationary moments."""
    xp = counts.__array_namespace__()
    seen = ~xp.isnan(counts)
    scaled = xp.fmax(counts, 0.0)
    scaled /= reporting
    weights = (seen[:1] if xp is np and (seen == seen[:1]).all() else seen).astype(float)
    observed = weights.sum(axis=1)
    mean = scaled.sum(axis=1) / observed
    missed = 1 / reporting - 1
    thinning = mean * missed[:, 0] if missed.shape[1] == 1 else (scaled * missed).sum(axis=1) / observed
    first, centred = scaled[:, :1] / steps, scaled
    centred -= mean[:, None]  # In NumPy that spares two copies of the data.
    centred *= weights
    total, lag1, lag2, lag3 = (_lagged(centred, lag) / xp.maximum(_lagged(weights, lag), 1) for lag in range(4))
    variance = xp.maximum(total - thinning, xp.maximum(mean, 0.1 * total))

    eta = xp.clip(lag1 / variance, 0.05, 0.93)
    xi = xp.clip((lag2 + lag3) / xp.maximum(lag1 + lag2, 1e-3 * variance), eta + 0.02, 0.95) if feedback else eta
    a = 1 - xi**2
    phi = 2 * eta * a / (a + xp.sqrt(a * a + 4 * a * eta * (xi - eta)))
    psi = (variance * a - mean * (a + phi**2)) / (variance * phi**2 + mean**2 * (a + phi**2))

    phis = xp.column_stack([phi, xp.tile(_OTHER_STARTS[:, 0], (len(phi), 1))])
    kappas = xp.column_stack([xi - phi, xp.tile(_OTHER_STARTS[:, 1], (len(phi), 1))]) * feedback
    level = mean[:, None] / steps
    return {
        "nu": level * (1 - phis - kappas),
        "phi": phis,
        "kappa": kappas,
        "psi": xp.clip(psi, 0.01, 2)[:, None],
        "lambda1": xp.where(first > 0, 0.8 * first + 0.2 * xp.minimum(level, 3 * first), 0.3 * level),
    }


def _lagged(paths: np.ndarray, lag: int) -> np.ndarray:
    return paths.__array_namespace__().einsum("nt,nt->n", paths[:, lag:], paths[:, : paths.shape[1] - lag])
