"""Seasons such as 2019/20, which give the year of the week or month beside them."""

import re

import numpy as np

from jaxur.data.reading.context import Context
from jaxur.data.reading.spellings import full_year
from jaxur.errors import option

_SEASON = re.compile(r"(?:[^\W\d]+\.? ?)?((?:19|20)?\d\d) ?[-/_–—] ?((?:19|20)?\d\d)\*?(?: [^\W\d]+)?")


def first_year(label: str) -> int | None:
    """Of a label that names two successive years."""
    if not (match := _SEASON.fullmatch(label)):
        return None
    year = int(match[1]) if len(match[1]) == 4 else full_year(int(match[1]))
    return year if int(match[2]) == (year + 1) % 10 ** len(match[2]) else None


def years_in_seasons(season: np.ndarray, number: np.ndarray, unit: str, context: Context) -> np.ndarray:
    """The calendar year of each row's week or month `number`. Both arrays hold -1 where a cell is empty."""
    known = (season >= 0) & (number >= 0)
    opening = context.season_start or _opening(season[known], number[known], 52 if unit == "week" else 12)
    if opening is None:
        raise context.error(
            f"nothing shows in which {unit} a season begins. Name it with ",
            option("season_start", 40 if unit == "week" else 7),
            f", say. If {unit} 1 is the first of the season and not of the year, give the file a column of dates.",
        )
    context.note(
        f"Seasons begin in {unit} {opening}, so lower {unit}s belong to their second year; see ",
        option("season_start"),
        ".",
    )
    return np.where(known, season + (number < opening), -1)


def _opening(season: np.ndarray, number: np.ndarray, last: int) -> int | None:
    """From the order of the rows, or else from the periods that the seasons leave out."""
    listed = [number[season == year] for year in np.unique(season)]
    listed = [own[np.sort(np.unique(own, return_index=True)[1])] for own in listed]
    in_order = [ends for own in listed if (ends := _by_order(own, last)) is not None]
    if in_order:
        latest_closing = max(closing for _, closing in in_order)
        opening = min(opening for opening, _ in in_order)
        opening = min([opening, *(int(own.min()) for own in listed if own.min() > max(latest_closing, last / 2))])
        return opening if opening > latest_closing else None
    for own in (np.unique(number), np.sort(listed[0])):
        gaps = np.diff(own, prepend=0)
        if gaps.max() > 2 and own[gaps.argmax()] > last / 3:
            return int(own[gaps.argmax()])
    return None


def _by_order(numbers: np.ndarray, last: int) -> tuple[int, int] | None:
    """The first and last period of a season that is listed forwards or backwards across the new year."""
    for listed in (numbers, numbers[::-1]):
        steps = np.diff(listed)
        if (steps < 0).sum() == 1 and steps.min() < -last / 2 and listed[0] > listed[-1]:
            return int(listed[0]), int(listed[-1])
    return None
