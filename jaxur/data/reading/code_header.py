"""A header of numbers, such as the codes of districts, above a table that has nothing but numbers."""

import re

import numpy as np
import pandas as pd

from jaxur.data.reading.context import Context
from jaxur.data.reading.grid import Grid
from jaxur.data.wording import listing
from jaxur.errors import option


def holds_codes(grid: Grid, rows: np.ndarray, columns: np.ndarray, context: Context) -> bool:
    """Whether the first of the `rows` is plainly a header. If it may be one, the user is asked."""
    texts = pd.Series(grid.texts.take(grid.codes[np.ix_(columns, rows)].ravel()).to_pylist())
    plain = texts.str.replace(r"(?<=\d)[.,' ](?=\d{3}(?!\d))", "", regex=True)
    numbers = pd.to_numeric(plain, errors="coerce").to_numpy(float).reshape(-1, len(rows))
    first, below = numbers[:, 0], numbers[:, 1:]
    codes = first[~np.isnan(first)]
    if len(rows) < 4 or not len(codes) or len(set(codes)) < len(codes) or (codes % 1).any() or (codes < 0).any():
        return False
    cells = texts.to_numpy().reshape(numbers.shape)
    lowest, highest = np.fmin.reduce(below, axis=1), np.fmax.reduce(below, axis=1)
    digits = np.array([len(f"{code:.0f}") for code in codes])
    are_alike = len(codes) > 1 and np.ptp(digits) <= 1
    share_apart = ((first > 3 * highest + 10) | (first < lowest / 3 - 10)).mean()
    count_up = len(codes) > 2 and (np.diff(first) == 1).all() and not (np.diff(below[:, 0]) == 1).all()
    are_padded = _has_leading_zero(cells[:, 0]) and not _has_leading_zero(cells[:, 1:4])
    if are_padded or grid.quotes_only_first or (are_alike and share_apart == 1) or (count_up and len(codes) > 5):
        context.note(
            f"Took the first {grid.row_word} of numbers as a header of codes; see ", option("header_line", 0), "."
        )
        return True
    are_outside = are_alike and digits.min() > 2 and len(rows) > 20 and ((first > highest) | (first < lowest)).all()
    are_sorted = len(codes) > 7 and (np.diff(first) > 0).all() and (np.diff(below[:, 0]) <= 0).any()
    if share_apart >= 0.5 or count_up or are_outside or are_sorted:
        line = grid.line(int(rows[0]))
        raise context.error(
            f"{listing(cells[:, 0], 4)} may be a header of codes, or the first counts. Set ",
            option("header_line", line),
            " for a header, or ",
            option("header_line", 0),
            " for counts.",
            place=f"{grid.row_word} {line}",
        )
    return False


def _has_leading_zero(cells: np.ndarray) -> bool:
    return any(re.match(r"0\d", cell) for cell in cells.ravel())
