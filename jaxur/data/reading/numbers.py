"""Columns of counts: decimal marks, thousands separators, and cells that hold no number."""

from collections.abc import Callable, Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from jaxur.data.reading import vocabulary
from jaxur.data.reading.averages import advice_on_fractions
from jaxur.data.reading.count_columns import advice_on_rates
from jaxur.data.reading.grid import matches
from jaxur.data.reading.table import Table, is_missing
from jaxur.data.screening.averages import denominator
from jaxur.data.wording import plural, quoted
from jaxur.errors import InputError, Message, option

_MARKS = {"point": (".", ","), "comma": (",", ".")}
_LARGEST_EXACT = 2.0**53

_ERROR_VALUE = Message(
    "is a spreadsheet's error value. Correct its formula, or if it means missing, name it in ", option("missing"), "."
)

Complaint = Callable[[np.ndarray, str], InputError]


def read_numbers(table: Table, columns: Sequence[int], *, whole: bool = True, are_counts: bool = True) -> np.ndarray:
    """The cells as (column, row), with NaN for those that are missing."""
    context = table.context
    texts, inverse = table.distinct(columns)

    def complain(wrong: np.ndarray, cause: str) -> InputError:
        return cell_error(table, columns, wrong[inverse], cause)

    def on_rates(wrong: np.ndarray) -> str:
        column = columns[int(np.argmax(wrong[inverse].any(axis=1)))]
        return advice_on_rates(table, column) if are_counts else ""

    def on_fractions(wrong: np.ndarray) -> str:
        first = int(np.argmax(wrong[inverse][:, np.argmax(wrong[inverse].any(axis=0))]))
        return advice_on_fractions(table, columns[first], values[inverse[first]]) if are_counts else " Correct it."

    missing = is_missing(texts, context)
    if (failed := matches(texts, vocabulary.ERROR_VALUE) & ~missing).any():
        raise complain(failed, _ERROR_VALUE)
    if whole and (percentages := matches(texts, r"\d ?[%‰]$") & ~missing).any():
        raise complain(percentages, "is a percentage, and not a count." + on_rates(percentages))
    if (absent := matches(texts, vocabulary.NOT_AVAILABLE)).any():
        first, row = np.argwhere(absent[inverse])[0]
        cell = f"{quoted(table.text(columns[first], row))}, first at {table.place(columns[first], row)}"
        context.note(f"{plural(absent[inverse].sum(), 'error cell')} with {cell}: read as missing.")
    suppressed = matches(texts, vocabulary.SUPPRESSED) & ~missing & are_counts
    values = _parse(texts, ~missing & ~suppressed, whole, table, complain)
    if (np.abs(values) > (_LARGEST_EXACT if whole else 1e300)).any():
        raise complain(np.abs(values) > (_LARGEST_EXACT if whole else 1e300), "is too large to be a count. Correct it.")
    if whole and (fractional := np.floor(values) < values).any():
        raise complain(fractional, "is fractional, but counts must be whole numbers." + on_fractions(fractional))
    if not are_counts:
        return values[inverse]
    if (blank := matches(texts, r"^[-–—]*$")).any():
        if context.blank == "zero":
            values[blank] = 0
            context.note(f"Read {plural(blank[inverse].sum(), 'empty cell')} as 0.")
        elif (dashes := blank & matches(texts, ".")).any() and context.blank is None:
            amount = plural(dashes[inverse].sum(), "cell")
            context.warn(
                f"{amount} with a dash: read as missing. If a dash means 0, set ", option("blank", "zero"), "."
            )
    if suppressed.any():
        values[suppressed] = _unsuppress(texts, suppressed, context.suppressed, complain)
        outcome = {"zero": "0", "middle": "the middle of their range"}.get(str(context.suppressed), "missing")
        example = quoted(texts.filter(suppressed)[0].as_py())
        context.warn(
            f"{plural(suppressed[inverse].sum(), 'suppressed cell')} such as {example}: read as ",
            outcome,
            "; see ",
            option("suppressed"),
            ".",
        )
    return values[inverse]


def lenient_numbers(cells: np.ndarray, delimiter: str | None, whole: bool = False) -> np.ndarray:
    """NaN for a text that is no number. Of two decimal marks that fit as many cells, the delimiter's custom wins."""
    texts = pc.replace_substring(pa.array(cells.ravel(), pa.string()), "’", "'")
    readings = [_numbers(texts, *_MARKS[mark]) for mark in (("comma", "point") if delimiter == ";" else _MARKS)]
    best = max(readings, key=lambda values: (np.isfinite(values).sum(), whole * (values % 1 == 0).sum()))
    return best.reshape(cells.shape)


def cell_error(table: Table, columns: Sequence[int], wrong: np.ndarray, cause: str) -> InputError:
    """An error about the first of the `wrong` cells, which are (column, row)."""
    row = int(np.argmax(wrong.any(axis=0)))
    column = columns[int(np.argmax(wrong[:, row]))]
    others = f" There are {wrong.sum():,} such cells." if wrong.sum() > 1 else ""
    cell = quoted(table.text(column, row)) if table.codes[column, row] else "the empty cell"
    return table.error(Message(f"{cell} ", cause, f"{others}"), column, row)


def _parse(texts: pa.Array, wanted: np.ndarray, whole: bool, table: Table, complain: Complaint) -> np.ndarray:
    """One decimal mark holds for all the cells."""
    context = table.context
    texts = pc.utf8_rtrim(pc.replace_substring(pc.replace_substring(texts, "−", "-"), "’", "'"), "*†‡")
    readings = {mark: np.where(wanted, _numbers(texts, *_MARKS[mark]), np.nan) for mark in _MARKS}
    failures = {mark: wanted & np.isnan(values) for mark, values in readings.items()}
    if (text := failures["point"] & failures["comma"]).any():
        raise complain(
            text, Message("is not a number. Correct it, or if it means missing, name it in ", option("missing"), ".")
        )
    fitting = [mark for mark in _MARKS if not failures[mark].any() and context.decimal in (None, mark)]
    if not fitting:
        mark = context.decimal or min(failures, key=lambda mark: failures[mark].sum())
        raise complain(
            failures[mark], Message(f"does not fit the decimal {mark} of the other cells; see ", option("decimal"), ".")
        )
    differs = wanted & (readings["point"] != readings["comma"])
    if len(fitting) == 1 or not differs.any():
        return readings[fitting[0]]
    chosen = _decimal_mark(readings, differs, whole, context.delimiter)
    if chosen is None:
        raise complain(
            differs,
            Message(
                "may have a decimal mark or a thousands separator. Say which mark is the decimal one: ",
                option("decimal", "point"),
                " or ",
                option("decimal", "comma"),
                ".",
            ),
        )
    if matches(texts.filter(differs), rf"\{_MARKS[chosen][1]}").any():
        context.note(
            f"Read {quoted(_MARKS[chosen][1])} in numbers as a thousands separator; see ", option("decimal"), "."
        )
    return readings[chosen]


def _decimal_mark(
    readings: dict[str, np.ndarray], differs: np.ndarray, whole: bool, delimiter: str | None
) -> str | None:
    """The mark that the rest of the file speaks for, when every cell such as 1.234 fits both."""
    customary = {",": "point", ";": "comma"}.get(str(delimiter))
    point_is_decimal = (np.abs(readings["point"]) < np.abs(readings["comma"]))[differs].all()
    if not whole:
        if point_is_decimal:
            return None if customary == "comma" else "point"
        return customary if customary == "comma" else None
    giving_counts = [mark for mark, values in readings.items() if (values[differs] % 1 == 0).all()]
    if len(giving_counts) != 1:
        return "point" if customary == "point" or not giving_counts else None
    other = "comma" if giving_counts[0] == "point" else "point"
    if denominator(readings[other][differs]) in (3, 7, 14):  # an average to three decimals, which is then refused
        return other
    plain = np.abs(readings["point"][~differs])
    switches_at_1000 = (plain >= 100).any() and not (plain >= 1000).any()
    if giving_counts[0] == customary or (switches_at_1000 and customary != "point"):
        return giving_counts[0]
    return None


def _numbers(texts: pa.Array, decimal: str, thousands: str) -> np.ndarray:
    grouped = rf"[1-9]\d{{0,2}}(?:[{thousands} ']\d{{3}})+|[1-9]\d?(?:,\d\d)+,\d{{3}}"
    typed = r"\d+\.\d+e[-+]?\d+"
    is_typed = pc.match_substring_regex(texts, rf"^-?{typed}$")
    valid = matches(texts, rf"^[-+]?(?:(?:(?:\d+|{grouped})(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:e[-+]?\d+)?|{typed})$")
    if decimal == ",":
        valid = valid & ~matches(texts, ",.*,")
    bare = pc.replace_substring(pc.replace_substring_regex(texts, rf"^\+|[{thousands} ']", ""), decimal, ".")
    values = np.full(len(texts), np.nan)
    values[valid] = pc.if_else(is_typed, texts, bare).filter(valid).cast(pa.float64()).to_numpy()
    return values


def _unsuppress(texts: pa.Array, suppressed: np.ndarray, rule: str | None, complain: Complaint) -> np.ndarray | float:
    if rule != "middle":
        return 0.0 if rule == "zero" else np.nan
    if (unbounded := suppressed & ~matches(texts, r"^\D+\d{1,9}$")).any():
        raise complain(
            unbounded, Message("has no range to take the middle of. Set ", option("suppressed", "missing"), ".")
        )
    cells = texts.filter(suppressed).to_pylist()
    highest = np.array([int(cell.lstrip("<=≤ ")) - (cell[0] == "<" and cell[1] != "=") for cell in cells])
    return (1 + np.maximum(highest, 0)) // 2
