"""From places' outlines to a flat map."""

import numpy as np

Outlines = list[list[np.ndarray]]


def flattened(outlines: Outlines) -> tuple[Outlines, float]:
    """The outlines, and how many times as long a unit of y is as one of x."""
    points = _points(outlines)
    if not (np.abs(points) <= [360, 90]).all():
        return outlines, 1.0
    # A map that crosses the date line is narrower when its longitudes run from 0 to 360.
    if np.ptp(points[:, 0] % 360) < np.ptp(points[:, 0]) - 1:
        outlines = [[np.c_[ring[:, 0] % 360, ring[:, 1]] for ring in rings] for rings in outlines]
    return outlines, 1 / np.cos(np.radians(points[:, 1].mean()))


def fitted_into(outlines: Outlines, aspect: float, width: float, height: float) -> tuple[Outlines, np.ndarray]:
    """In pixels from their upper left corner, as large as the box allows; and the size that they then have."""
    stretch = np.array([1, -aspect])
    points = _points(outlines) * stretch
    corner, size = points.min(axis=0), np.ptp(points, axis=0)
    scale = 1 / (size / (width, height)).max()
    return [[scale * (ring * stretch - corner) for ring in rings] for rings in outlines], scale * size


def _points(outlines: Outlines) -> np.ndarray:
    return np.concatenate([ring for rings in outlines for ring in rings])
