"""Starting values, from each region's mean count."""

import numpy as np

from jaxur.coupled.fitting import tuning
from jaxur.coupled.fitting.structure import Structure
from jaxur.model import Series

_RATES = {"phi": 0.4, "eta": 0.1, "kappa": 0.2, "psi": 0.2, "decay": 2.0}


def starting_values(structure: Structure, batch: Series) -> dict[str, np.ndarray]:
    """Arrays that broadcast to (region, start)."""
    seen = ~np.isnan(batch.values)
    scaled = (batch.values + 0.5 / np.maximum(seen.sum(axis=1, keepdims=True), 1)) / batch.known["reporting"]
    blank = ~seen.any(axis=1)
    scaled[blank] = np.nanmean(scaled) if seen.any() else 1.0
    level, filled = np.nanmean(scaled, axis=1, keepdims=True), batch._replace(values=scaled)
    endemic, *spreading = structure.predictors.values()
    both_vary = len(endemic.coefficients()) > 1 and len(spreading[0].coefficients()) > 1
    shape = np.log(scaled + np.minimum(0.5 / batch.known["reporting"], level))
    starts = {name: np.full((1, 1), value) for name, value in _RATES.items()}
    starts |= endemic.following(shape, tuning.ENDEMIC_SHARES[: 3 if both_vary else 1], 0.3 * level, filled)
    for predictor in spreading:
        starts |= predictor.start(starts[predictor.constant.name], filled)
    first = scaled[np.arange(len(seen)), seen.argmax(axis=1), None]
    starts |= {"lambda1": 0.8 * first + 0.2 * level, "reporting": np.full((1, 1), batch.known["reporting"].mean())}
    return starts | (structure.serial.starts() if structure.serial else {})
