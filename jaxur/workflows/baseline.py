"""The forecast that any model should beat: the last report, give or take its past changes."""

import numpy as np


def last_value_draws(pasts: np.ndarray, horizon: int, draws: int, counts: bool) -> np.ndarray:
    """Draws (draw, series, horizon) after each row's last value.

    For h periods ahead it adds evenly spaced quantiles of the row's changes over h periods, with either sign.
    Counts stop at 0.
    """
    pairs = -(-draws // 2)
    places = (np.arange(pairs) + 0.5) / pairs
    seen, rows = ~np.isnan(pasts), np.arange(len(pasts))
    last = pasts[rows, seen.shape[1] - 1 - seen[:, ::-1].argmax(axis=1)]
    paths = np.empty((len(pasts), horizon, draws))
    for lag in range(1, horizon + 1):
        changes = np.sort(np.abs(pasts[:, lag:] - pasts[:, :-lag]), axis=1)
        known = (~np.isnan(changes)).sum(axis=1, keepdims=True)
        picked = np.pad(changes, ((0, 0), (0, 1)), constant_values=np.nan)[rows[:, None], (places * known).astype(int)]
        paths[:, lag - 1] = last[:, None] + np.hstack([picked, -picked])[:, :draws]
    return np.moveaxis(np.maximum(paths, 0) if counts else paths, -1, 0)
