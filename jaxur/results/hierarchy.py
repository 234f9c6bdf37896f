"""Which series add up to which, and draws that respect it."""

import contextlib
import itertools
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from jaxur.data import Panel
from jaxur.data.labels import find_series
from jaxur.data.wording import listing, quoted
from jaxur.errors import InputError, argument

Hierarchy = dict[int, np.ndarray]
_RECENT = 8
_MOST_SERIES, _MOST_SUBTOTALS = 1000, 100


def hierarchy_of(panel: Panel, totals: Mapping[Any, Sequence[Any]] | None = None) -> Hierarchy:
    """The rows of each total's parts, none of which is a total. Without `totals` they are found from the counts."""
    if totals is not None:
        return _declared(panel, totals)
    is_total = panel.is_total
    leaves = np.flatnonzero(~is_total)
    sizes = np.nansum(panel.values, axis=1)
    has_more_levels = is_total.any() and sizes[leaves].sum() > 1.5 * sizes.max()
    middle = _middle_level(panel.values, leaves) if has_more_levels and len(leaves) <= _MOST_SERIES else {}
    leaves = np.setdiff1d(leaves, list(middle))
    return middle | {int(row): _parts(panel, int(row), leaves) for row in np.flatnonzero(is_total)}


def add_up(draws: np.ndarray, past: np.ndarray, hierarchy: Hierarchy) -> None:
    """Replace each total's `draws` (draw, series, time) by the sum of its parts'.

    A total that lately held cases which no part has keeps that proportion. One whose parts held under half of its
    cases, as a nation beside a few of its regions, keeps its own draws.
    """
    for row, parts in hierarchy.items():
        parts = parts[np.isfinite(draws[0, parts]).all(axis=1)]
        whole, summed = past[row], past[parts].sum(axis=0)
        recent = np.flatnonzero(~np.isnan(whole + summed))[-_RECENT:]
        if len(parts) and len(recent) and _hold_most(past, row, parts):
            ratio = (whole[recent].sum() + 1) / (summed[recent].sum() + 1)
            draws[:, row] = np.round(ratio * sum(draws[:, part] for part in parts))


def add_up_revisions(draws: np.ndarray, past: np.ndarray, hierarchy: Hierarchy) -> None:
    """Give each total's `draws` of the last periods of `past` the revisions of its parts."""
    reported = past[:, -draws.shape[2] :]
    for row, parts in hierarchy.items():
        if not _hold_most(past, row, parts):
            continue
        revised = reported[row] + sum(np.nan_to_num(draws[:, part] - reported[part]) for part in parts)
        draws[:, row] = np.where(np.isnan(revised), draws[:, row], np.maximum(revised, 0))


def _hold_most(past: np.ndarray, row: int, parts: np.ndarray) -> bool:
    return bool(2 * np.nansum(past[parts][:, ~np.isnan(past[row])]) >= np.nansum(past[row]))


def counted_once(panel: Panel, hierarchy: Hierarchy) -> np.ndarray:
    """The largest totals, and the series that none of those holds."""
    counted, held = np.ones(len(panel), bool), np.zeros(len(panel), bool)
    for row in sorted(hierarchy, key=lambda row: -len(hierarchy[row])):
        counted[row] = not held[hierarchy[row]].any()
        held[hierarchy[row]] |= counted[row]
    return counted & ~held


def _middle_level(values: np.ndarray, rows: np.ndarray) -> Hierarchy:
    """Exact sums among more `rows` than there are periods, such as the states between a nation and its districts.

    That no weight is negative singles out a small sum. With its parts set aside, the larger ones follow.
    """
    from scipy.optimize import nnls

    values = values[:, np.isfinite(values[rows]).all(axis=0)]
    left = rows[np.argsort(-values[rows].sum(axis=1), kind="stable")]
    left, before = left[values[left].any(axis=1)], -1
    found: dict[int, np.ndarray] = {}
    while len(found) > before:
        before = len(found)
        for row in left[:_MOST_SUBTOTALS]:
            smaller = left[(values[left] <= values[row]).all(axis=1) & (left != row)]
            if row not in left or np.count_nonzero(values[row]) < _RECENT or len(smaller) < 2:
                continue
            with contextlib.suppress(RuntimeError):  # It ran out of steps, so there is no plain sum.
                parts = smaller[nnls(values[smaller].T, values[row])[0] > 0.5]
                if len(parts) and np.array_equal(values[parts].sum(axis=0), values[row]):
                    found[int(row)], left = parts, left[~np.isin(left, [row, *parts])]
    return found


def _parts(panel: Panel, row: int, leaves: np.ndarray) -> np.ndarray:
    """Of all the series, those that share some of its labels, and those that a regression picks, the closest sum."""
    whole, values = panel.values[row], panel.values[leaves]
    candidates = [np.ones(len(leaves), bool)]
    own = str(panel.names[row]).split(" / ")
    labels = [str(name).split(" / ") for name in panel.names[leaves]] if len(own) > 1 else []
    if labels and all(len(each) == len(own) for each in labels):
        for size in range(1, len(own)):
            kept = itertools.combinations(range(len(own)), size)
            candidates += [(np.array(labels) == own)[:, list(places)].all(axis=1) for places in kept]
    known = ~np.isnan(whole + values.sum(axis=0))
    if known.sum() > len(leaves):
        candidates.append(np.linalg.lstsq(values[:, known].T, whole[known])[0] > 0.5)
    gaps = [np.nansum(np.abs(whole - np.nansum(values[mask], axis=0))) if mask.any() else np.inf for mask in candidates]
    return leaves[candidates[int(np.argmin(gaps))]]


def _declared(panel: Panel, totals: Mapping[Any, Sequence[Any]]) -> Hierarchy:
    if not isinstance(totals, Mapping):
        raise InputError(argument("totals"), " must map each total to its parts, such as {'North': ['Oak', 'Elm']}.")
    direct = {int(find_series(panel.names, [name])[0]): find_series(panel.names, list(x)) for name, x in totals.items()}

    def leaves(row: int, above: tuple[int, ...]) -> list[int]:
        if row in above:
            raise InputError(argument("totals"), f" makes {quoted(panel.names[row])} a part of itself.")
        return [leaf for part in direct[row] for leaf in leaves(int(part), (*above, row))] if row in direct else [row]

    hierarchy = {row: np.array(leaves(row, ()), int) for row in direct}
    for row, parts in hierarchy.items():
        if len(twice := np.flatnonzero(np.bincount(parts) > 1)):
            raise InputError(
                argument("totals"), f" counts {listing(panel.names[twice])} twice in {quoted(panel.names[row])}."
            )
    return hierarchy
