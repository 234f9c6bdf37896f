"""Which series are totals of others, so that a sum counts each case once."""

import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

# Labels that stand for everyone. The numbers must agree as well, and can settle the matter under any other label.
_EVERYONE = re.compile(
    r"(?:all|alle|any|both|overall|combined|total\w*|gesamt\w*|insgesamt|tod[oa]s|tous|toutes|tutt[ie]|ensemble|ambos"
    r"|na[tcz]ional\w*|nationwide|bundesweit|statewide)(?:[ _-]\w+)*|0+ ?\+|0+ ?- ?(?:99|1\d\d)\+?",
    re.IGNORECASE,
)
_UNITED_STATES = re.compile(r"u\.?s\.?a?\.?(?: national)?|united states(?: of america)?", re.IGNORECASE)
_STATE = re.compile(
    r"(?P<or_country>a[lrz]|c[ao]|de|ga|i[dln]|ky|la|m[adenost]|n[ce]|p[ar]|s[cd]|tn|va|georgia)|[0-7]?\d"
    r"|ak|ct|dc|fl|hi|ia|ks|mi|n[dhjmvy]|o[hkr]|ri|tx|ut|vt|w[aivy]|alabama|alaska|arizona|arkansas|california|colorado"
    r"|connecticut|delaware|district of columbia|florida|hawaii|idaho|illinois|indiana|iowa|kansas|kentucky|louisiana"
    r"|maine|maryland|massachusetts|michigan|minnesota|mississippi|missouri|montana|nebraska|nevada"
    r"|new (?:hampshire|jersey|mexico|york)|(?:north|south) (?:carolina|dakota)|ohio|oklahoma|oregon|pennsylvania"
    r"|puerto rico|rhode island|tennessee|texas|utah|vermont|(?:west )?virginia|washington|wisconsin|wyoming",
    re.IGNORECASE,
)
_LEAST_CASES, _LEAST_PERIODS = 30, 3
_MOST_SERIES_FOR_SUBTOTALS = 200
_SURE = 4.75  # standard deviations: one chance in a million


class Totals(NamedTuple):
    """Masks of series. A total is counted in place of its parts, since it may hold cases that no part has."""

    is_total: np.ndarray
    counted_once: np.ndarray


def find_totals(values: np.ndarray, names: Sequence[Any] | pd.Index) -> Totals:
    """`values` is (series, time). A name such as "North / 00+" gives the series' label in each of two breakdowns."""
    is_total, counted = np.zeros(len(values), bool), np.ones(len(values), bool)
    if len(values) < 2:
        return Totals(is_total, counted)
    texts = pd.Index(names).astype(str)
    if " / " in texts[0]:
        _mark_margins(values, [text.split(" / ") for text in texts], is_total, counted)
    rows = np.flatnonzero(counted)
    if (top := _grand_total(values if counted.all() else values[rows], texts[rows])) is not None:
        is_total[rows[top]], counted[rows] = True, rows == rows[top]
    if len(values) <= _MOST_SERIES_FOR_SUBTOTALS:
        subtotals = _exact_sums(values[rows])
        is_total[rows[subtotals]] = True
        counted[rows[subtotals]] &= top is not None
    return Totals(is_total, counted)


def _mark_margins(values: np.ndarray, labels: list[list[str]], is_total: np.ndarray, counted: np.ndarray) -> None:
    """In each breakdown, look for a label whose series total those that share their other labels."""
    if len({len(parts) for parts in labels}) > 1:
        return
    table = pd.DataFrame(labels)
    for breakdown in table.columns:
        label, distinct = pd.factorize(table[breakdown])
        group = table.groupby(list(table.columns.drop(breakdown))).ngroup().to_numpy()
        is_split = np.bincount(group[counted], minlength=group.max() + 1)[group] > 1
        rows = np.flatnonzero(counted & is_split)
        sums = np.zeros((len(distinct), values.shape[1]))
        np.add.at(sums, label[rows], values[rows])
        if (top := _grand_total(sums, distinct)) is not None:
            is_total |= (label == top) & (np.bincount(group)[group] > 1)
            counted &= (label == top) | ~np.isin(group, group[counted & (label == top)])


def _grand_total(values: np.ndarray, names: pd.Index) -> int | None:
    """The series that holds all the others, which may be several complete breakdowns of it."""
    sizes = np.nansum(values, axis=1)
    top = int(np.argmax(sizes))
    parts = np.count_nonzero(sizes) - 1
    is_named = _names_the_whole(names[top], names.delete(top))
    if parts < 2 - is_named or not sizes[top] > 0:
        return None
    known = ~np.isnan(values[top]) & (np.isnan(values).sum(axis=0) <= len(values) / 2)
    whole = values[top, known]
    rest = np.nansum(values, axis=0)[known] - whole
    if not (whole.sum() > 0 and rest.sum() > 0):
        return None
    breakdowns = max(int(np.ceil(rest.sum() / whole.sum() - 0.03)), 1)
    unassigned = whole - rest / breakdowns
    excess, share = -np.minimum(unassigned, 0).sum() / whole.sum(), unassigned.sum() / whole.sum()
    if parts < 2 * breakdowns - is_named or excess > 0.03:
        return None
    if is_named:
        return top
    if whole.sum() < _LEAST_CASES or np.count_nonzero(whole) < _LEAST_PERIODS:
        return None
    if not unassigned.any():
        return top
    if share > 0.35:
        return None
    is_just_above = (unassigned < 0).mean() <= 0.02 and share <= (0.1 if breakdowns == 1 else 0.02)
    return top if _closer_than_chance(whole, rest) or (is_just_above and _share_their_noise(whole, rest)) else None


def _names_the_whole(name: str, others: pd.Index) -> bool:
    """A word for everyone; a country beside its regions' codes, as DE beside DE-BY; or the US beside its states."""
    if _EVERYONE.fullmatch(name):
        return True
    if _UNITED_STATES.fullmatch(name):
        states = [_STATE.fullmatch(other) for other in others]
        if all(states) and not all(state and state["or_country"] for state in states):
            return True
    return name.isalpha() and all(other.startswith(f"{name}-") for other in others)


def _closer_than_chance(whole: np.ndarray, rest: np.ndarray) -> bool:
    """Whether the two keep their ratio more closely than separate Poisson counts can."""
    if (whole % 1).any():  # rates have no such floor to their noise
        return False
    periods = int(np.count_nonzero(whole + rest))
    expected_share = whole.sum() / (whole + rest).sum()
    both = (whole + rest)[whole + rest > 0]
    deviation = whole[whole + rest > 0] - expected_share * both
    dispersion = np.sum(deviation**2 / (both * expected_share * (1 - expected_share))) / max(periods - 1, 1)
    spread = 2 / (9 * max(periods - 1, 1))  # Wilson and Hilferty's normal law for the cube root of a chi-square
    return bool(dispersion < 0.5 and np.cbrt(dispersion) < 1 - spread - _SURE * np.sqrt(spread))


def _share_their_noise(whole: np.ndarray, rest: np.ndarray) -> bool:
    """Whether the two wobble alike from one period to the next, as large counts with a few unassigned cases do."""
    first, second = (np.diff(x / x.sum(), 4 if len(x) >= 12 else 2) for x in (whole, rest))
    allowed = 0.02 if len(whole) >= 12 else 0.001
    return len(whole) >= 5 and bool(np.sum((first - second) ** 2) <= allowed * np.sum(first**2 + second**2))


def _exact_sums(values: np.ndarray) -> np.ndarray:
    """The series that are exactly the sum of two or more smaller ones, as a country's regions are of its districts."""
    values = values[:, np.isfinite(values).all(axis=0)]
    order = np.argsort(values.sum(axis=1), kind="stable")
    order = order[values[order].any(axis=1)]
    if len(order) < 3 or values.shape[1] < len(order) + _LEAST_PERIODS:
        return np.zeros(0, int)
    columns = values[order].T
    is_new = np.abs(np.diag(np.linalg.qr(columns, mode="r"))) > 1e-9 * np.linalg.norm(columns, axis=0)
    large = np.flatnonzero(~is_new & (columns.sum(axis=0) >= _LEAST_CASES))
    if not len(large):
        return large
    weights = np.linalg.lstsq(columns[:, is_new], columns[:, large])[0].round(6)
    return order[large[np.isin(weights, (0, 1)).all(axis=0) & (weights.sum(axis=0) >= 2)]]
