"""Starting values for the endemic-epidemic model, from the moments of the data."""

import numpy as np

# (φ, κ) of the further starts: little memory, long memory, and next to no transmission.
_OTHER_STARTS = np.array([(0.7, 0.02), (0.3, 0.6), (0.1, 0.2)])
# A season can be explained by imports or by transmission, and each gives a maximum. So the starts differ in how much of
# the counts' shape over time they give to ν.
ENDEMIC_SHARES = np.array([0.0, 1.5, -1.0, 1.0])


def starting_values(counts: np.ndarray, reporting: np.ndarray, steps: int, feedback: bool) -> dict[str, np.ndarray]:
    """Arrays (series, start). The first start matches the stationary mean, variance and autocovariances."""
    seen = ~np.isnan(counts)
    scaled = np.where(seen, counts / reporting, 0.0)
    observed = seen.sum(axis=1)
    mean = scaled.sum(axis=1) / observed
    centred = np.where(seen, scaled - mean[:, None], 0.0)
    total, lag1, lag2, lag3 = (
        np.einsum("nt,nt->n", centred[:, lag:], centred[:, : counts.shape[1] - lag])
        / np.maximum(np.count_nonzero(seen[:, lag:] & seen[:, : counts.shape[1] - lag], axis=1), 1)
        for lag in range(4)
    )
    thinning = (scaled * (1 / reporting - 1)).sum(axis=1) / observed
    variance = np.maximum(total - thinning, np.maximum(mean, 0.1 * total))

    eta = np.clip(lag1 / variance, 0.05, 0.93)
    xi = np.clip((lag2 + lag3) / np.maximum(lag1 + lag2, 1e-3 * variance), eta + 0.02, 0.95) if feedback else eta
    a = 1 - xi**2
    phi = 2 * eta * a / (a + np.sqrt(a * a + 4 * a * eta * (xi - eta)))
    psi = (variance * a - mean * (a + phi**2)) / (variance * phi**2 + mean**2 * (a + phi**2))

    phis = np.column_stack([phi, np.tile(_OTHER_STARTS[:, 0], (len(phi), 1))])
    kappas = np.column_stack([xi - phi, np.tile(_OTHER_STARTS[:, 1], (len(phi), 1))]) * feedback
    level = mean[:, None] / steps
    first = scaled[:, :1] / steps
    return {
        "nu": level * (1 - phis - kappas),
        "phi": phis,
        "kappa": kappas,
        "psi": np.clip(psi, 0.01, 2)[:, None],
        "lambda1": np.where(first > 0, 0.8 * first + 0.2 * np.minimum(level, 3 * first), 0.3 * level),
    }
