"""A posterior's draws in the layout that ArviZ expects."""

from typing import Any, NamedTuple

import numpy as np

from jaxur.data import Panel
from jaxur.errors import InputError

_CUT_CHAINS = 4
_CUT_NOTE = (
    "The cut parameters ({}) keep their prior. Each chain here holds a quarter of the run at every one of their "
    "values, so R-hat compares the quarters. The posterior's own summary() has the diagnostics within the runs."
)


class ReportDraws(NamedTuple):
    """Each report's log density given the earlier ones, and a replicate of it, as arrays (series, draw, time).

    `draws` gives the positions of these draws among all, with the chains laid end to end.
    """

    draws: np.ndarray
    log_densities: np.ndarray
    replicates: np.ndarray


def chain_layout(draws: np.ndarray, chains: int, length: int, cut: bool) -> np.ndarray:
    """Indices (chain, draw) into `draws`, which are positions in `chains` chains of `length` laid end to end.

    A cut posterior's chains differ on purpose, which R-hat would take for a failure. So they are dealt out again, such
    that each half of each new chain has a stretch of every one.
    """
    by_chain = [np.flatnonzero(draws // length == chain) for chain in range(chains)]
    layout = np.stack([own[: min(map(len, by_chain))] for own in by_chain])
    if not cut:
        return layout
    quarters = np.split(layout[:, : layout.shape[1] // _CUT_CHAINS * _CUT_CHAINS], _CUT_CHAINS, axis=1)
    return np.stack([np.concatenate([half.ravel() for half in np.array_split(part, 2, axis=1)]) for part in quarters])


def inference_data(
    panel: Panel,
    parameters: dict[str, np.ndarray],
    statistics: dict[str, np.ndarray],
    reports: ReportDraws | None,
    cut: tuple[str, ...],
) -> Any:
    """Arrays are (series, chain, draw), or (chain, draw) for `statistics` that cover all series."""
    try:
        import arviz
    except ImportError:
        raise InputError("Exporting to ArviZ needs that library: install jaxur with its extra 'arviz'.") from None
    chains, length = statistics["energy"].shape
    draws = np.arange(chains * length) if reports is None else reports.draws
    layout = chain_layout(draws, chains, length, bool(cut))

    def dealt(array: np.ndarray) -> np.ndarray:
        return np.moveaxis(array.reshape(*array.shape[:-2], -1), -1, 0)[draws[layout]]

    groups = {
        "posterior": {name: dealt(values) for name, values in parameters.items()},
        "sample_stats": {name: dealt(values) for name, values in statistics.items()},
    }
    dims = {name: ["series"] for name, values in (parameters | statistics).items() if values.ndim == 3}
    coords: dict[str, Any] = {"series": list(panel.names)}
    if reports is not None:
        # A period that the likelihood does not score, such as a missing one, is no observation.
        rows, periods = np.nonzero(np.nan_to_num(reports.log_densities).any(axis=1))
        densities, replicates = (values[rows, :, periods].T[layout] for values in reports[1:])
        observed = panel.values[rows, periods]
        if all(((x % 1 == 0) & (np.abs(x) < 2**53)).all() for x in (observed, replicates)):
            # ArviZ tells counts by their type.
            observed, replicates = observed.astype(int), replicates.astype(int)
        groups |= {"log_likelihood": {"reported": densities}, "posterior_predictive": {"reported": replicates}}
        groups["observed_data"], dims["reported"] = {"reported": observed}, ["observation"]
        coords["observation"] = np.arange(len(rows))

    if arviz.__version__.startswith("0."):
        keywords: dict[str, Any] = {**groups, "coords": coords, "dims": dims}
        data = arviz.from_dict(**keywords)
    else:
        data = arviz.from_dict(groups, coords=coords, dims=dims)
    for group in groups.keys() - {"posterior", "sample_stats"}:
        data[group].coords.update(
            {"of_series": ("observation", np.asarray(panel.names)[rows]), "time": ("observation", panel.times[periods])}
        )
    if cut:
        data["posterior"].attrs["cut"] = _CUT_NOTE.format(", ".join(cut))
    return data
