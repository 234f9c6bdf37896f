"""The priors of a batch of fits, and where they start."""

import numpy as np

from jaxur.errors import InputError
from jaxur.renewal.description import Description, R
from jaxur.renewal.fitting import tuning
from jaxur.renewal.fitting.arrays import Arrays, walk_priors
from jaxur.renewal.fitting.mode import Setup

_MEMORY = 0.75


def setup_of(model: Description, arrays: Arrays, fixed: dict[str, np.ndarray]) -> Setup:
    """For a smooth R."""
    if held := sorted(fixed.keys() & {R, "initial"}):
        raise InputError(f"{held[0]} is where an estimated path begins, so it cannot be fixed.")
    names, series = model.names, len(arrays.timeline.counts)

    def with_fixed(names: tuple[str, ...], otherwise: np.ndarray) -> np.ndarray:
        pairs = zip(names, otherwise, strict=True)
        return np.stack([np.broadcast_to(fixed.get(name, value), series) for name, value in pairs], axis=1)

    centre, spread = _priors(model, arrays, fixed)
    guess, start = _first_guess(model, arrays, centre, spread)
    walks = walk_priors(model, arrays.constants.fractions.shape[1])
    is_free = np.array([name not in fixed for name in names.walks])
    return Setup(
        known=arrays.known,
        guess=guess,
        start=start,
        centre=centre,
        spread=spread,
        held_psi=with_fixed(tuple(f"{name}.psi" for name in names.streams), np.full(len(names.streams), np.nan)),
        noise=np.array([tuning.ASSUMED_SHARE if model.level(fixed) == "relative" else 1.0]),
        walk_sd=np.maximum(with_fixed(names.walks, np.array(walks.sd)), tuning.HELD),
        worth=np.where(is_free, walks.worth, tuning.HELD_WORTH)[None],
        freedom=np.array([walks.freedom]),
        widening=np.array([walks.widening * is_free]),
        surprise=np.array([walks.surprise * is_free]),
    )


def with_jumps(model: Description, arrays: Arrays, setup: Setup) -> tuple[Arrays, Setup]:
    """The same fit for an R that jumps. The walks of the shares stay as they are."""
    walks = walk_priors(model, arrays.constants.fractions.shape[1], jumps=True)
    is_r = np.arange(len(model.names.walks)) == 0
    priors = {"walk_sd": walks.sd} | {name: getattr(walks, name) for name in walks._fields[2:]}
    setup = setup._replace(**{name: np.where(is_r, x, getattr(setup, name)) for name, x in priors.items()})
    return arrays._replace(constants=arrays.constants._replace(momentum=np.array([walks.momentum]))), setup


def _priors(model: Description, arrays: Arrays, fixed: dict[str, np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """The mean and standard deviation (series, coefficient). A covariate's is for a change of one of its own."""
    names, timeline = model.names.coefficients, arrays.timeline
    known = np.arange(timeline.design.shape[1]) < arrays.known[:, None]
    variance = np.einsum("...t,...tg->...g", known / arrays.known[:, None], (timeline.design**2).sum(axis=2))
    centre = np.zeros((len(timeline.counts), len(names)))
    spread = centre + tuning.COEFFICIENT_SD / np.sqrt(np.where(variance > 1e-20, variance, 1.0))
    for index, (name, stream) in enumerate(model.streams.items()):
        spread[:, [names.index(day) for day in model.weekdays_of(name)]] = tuning.WEEKDAY_SD
        prior = (0.0, tuning.HELD) if stream.is_given else stream.prior or (0.0, tuning.SHARE_SD)
        if not index:
            levels = {"relative": (0.0, tuning.HELD), "population": (np.log(tuning.ASSUMED_SHARE), 1.0)}
            prior = levels.get(model.level(fixed), prior)
        centre[:, names.index(f"{name}.reporting")], spread[:, names.index(f"{name}.reporting")] = prior
    for column, name in enumerate(names):
        if name in fixed:
            centre[:, column] = np.log(fixed[name]) if name.endswith(".reporting") else fixed[name]
            spread[:, column] = tuning.HELD
    return centre, spread


def _first_guess(model: Description, arrays: Arrays, centre: np.ndarray, spread: np.ndarray) -> tuple[np.ndarray, ...]:
    """Log infections from the smoothed counts, each stream moved back by its delay, and the coefficients to match."""
    from scipy.signal import lfilter

    timeline, delays = arrays.timeline, arrays.constants.delays[0]
    shifts = np.round(delays @ np.arange(delays.shape[1]) / delays.sum(axis=1)).astype(int)
    logs = np.log((timeline.counts + 0.3) / delays.sum(axis=1)) - timeline.offset[..., 1:] - timeline.exposure
    seen = ~np.isnan(logs)
    weights = np.where(seen, 1 / (0.1 + 1 / (np.nan_to_num(timeline.counts) + 0.3)), 0.0)
    logs, weights = (
        np.stack([np.roll(x[..., i], -shift, axis=1) for i, shift in enumerate(shifts)], axis=-1)
        for x in (np.where(seen, logs, 0.0), weights)
    )

    def smoothed(values: np.ndarray) -> np.ndarray:
        onwards, back = (lfilter([1], [1, -_MEMORY], values[:, ::way], axis=1)[:, ::way] for way in (1, -1))
        return onwards + back - values + 1e-200 * values.mean(axis=1, keepdims=True)

    own = smoothed(logs * weights) / np.maximum(smoothed(weights), 1e-300)
    columns = [model.names.coefficients.index(f"{name}.reporting") for name in model.streams]
    is_seen, rows = seen.any(axis=1), np.arange(len(logs))
    anchor = np.where(is_seen, spread[:, columns], np.inf).argmin(axis=1)
    is_loose = spread[:, columns] >= tuning.SHARE_SD
    level = np.where(is_loose, np.log(tuning.ASSUMED_SHARE), centre[:, columns])[rows, anchor]
    both = weights * smoothed(weights)[rows, :, anchor, None]
    apart = ((own - own[rows, :, anchor, None]) * both).sum(axis=1) / np.maximum(both.sum(axis=1), 1e-300)
    start = centre.copy()
    start[:, columns] = shares = np.where(is_loose & is_seen, level[:, None] + apart, centre[:, columns])
    pooled = smoothed(((logs - shares[:, None]) * weights).sum(axis=2))
    return pooled / np.maximum(smoothed(weights.sum(axis=2)), 1e-300), start
