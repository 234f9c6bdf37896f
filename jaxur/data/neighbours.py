"""Which series border on each other or have contact, and how that is matched to a panel's names."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple
from unicodedata import normalize

import numpy as np
import pandas as pd

from jaxur.data.wording import listing, plural, quoted, suggestion
from jaxur.errors import InputError, JaxurWarning

MAX_REGIONS = 10_000
_FORMS = "Give a table whose first two columns name pairs that share a border, or a square table of weights."


class Links(NamedTuple):
    """A link leads from `source` to `target`, each a position, and has a positive `weight`."""

    target: np.ndarray
    source: np.ndarray
    weight: np.ndarray


@dataclass(frozen=True, eq=False, repr=False)
class Neighbours:
    """Links among `size` places. A border is a link of weight 1 in each direction.

    `labels` holds the places' names under each heading that could name them: one for a table, several for a map, and
    none for a bare matrix. A `square` table must hold every series. `heading` is a file's first line, which may be a
    border like the others. A map has `outlines`, a list of rings (point, 2) for each place.
    """

    size: int
    target: np.ndarray
    source: np.ndarray
    weight: np.ndarray
    labels: dict[str, list[Any]] = field(default_factory=dict)
    square: bool = False
    heading: list[str] = field(default_factory=list)
    outlines: list[list[np.ndarray]] = field(default_factory=list)
    origin: str = "neighbours"

    @property
    def names(self) -> list[Any]:
        """The places, for when there is no panel to take names from."""
        distinct = (labels for labels in self.labels.values() if len(set(labels)) == self.size)
        return next(distinct, list(range(self.size)))

    def positions(self, names: pd.Index) -> np.ndarray:
        """The series that each place is. A map may show further places, which get −1."""
        if not self.labels:
            if self.size != len(names):
                raise InputError(
                    f"{self.origin} has the shape ({self.size}, {self.size}), but the data have "
                    f"{plural(len(names), 'series')}. Give a row and a column for each, in the order of the series."
                )
            return np.arange(self.size)
        labels, found = self.best_match(names)
        if (unknown := [labels[i] for i in np.flatnonzero(found < 0)]) and not self.outlines:
            raise InputError(
                f"{self.origin} names {listing(unknown)}, which the data lack. Correct the spelling, or remove such "
                f"names from the table. {suggestion(unknown[0], names)}"
            )
        if (absent := np.setdiff1d(np.arange(len(names)), found)).size and (self.square or self.outlines):
            lacks = "no outline" if self.outlines else f"the shape ({self.size}, {self.size}), with no row and column"
            raise InputError(
                f"{self.origin} has {lacks} for the series {listing(names[absent])}. Add what is missing, or correct "
                f"the spelling. {suggestion(names[absent[0]], labels)}"
            )
        return found

    def best_match(self, names: pd.Index) -> tuple[list[Any], np.ndarray]:
        """The places' labels that match the most series, and the series that each place then is, or −1."""
        candidates = [(labels, _matched(labels, names)) for labels in self.labels.values()]
        return max(candidates, key=lambda pair: len(set(pair[1]) - {-1}))

    def among(self, names: pd.Index, order: np.ndarray | None = None) -> Links:
        """The links between these series, each once, and numbered as in `names[order]`.

        Only a square table can link a series to itself.
        """
        found = self.positions(names)
        target, source, weight = found[self.target], found[self.source], self.weight
        if self.heading and ((pair := _matched(self.heading, names)) >= 0).all():
            target, source, weight = np.r_[target, pair], np.r_[source, pair[::-1]], np.r_[weight, 1.0, 1.0]
        elif self.heading and (pair >= 0).any():
            raise InputError(
                f"{self.origin} names {quoted(self.heading[pair.argmin()])} in its first line, which the data lack. "
                f"{suggestion(self.heading[pair.argmin()], names)}"
            )
        kept = np.flatnonzero((target >= 0) & (source >= 0) & (self.square | (target != source)))
        if order is not None:
            target, source = np.argsort(order)[[target, source]]
        kept = kept[np.unique(target[kept] * len(names) + source[kept], return_index=True)[1]]
        return Links(target[kept], source[kept], weight[kept])

    def warn_of_gaps(self, names: pd.Index) -> None:
        """Name the series without a neighbour, and the places of a map without a series."""
        target, source, _ = self.among(names)
        linked = np.r_[target[target != source], source[target != source]]
        if (alone := np.setdiff1d(np.arange(len(names)), linked)).size:
            warnings.warn(
                f"{self.origin} gives no neighbour for {listing(names[alone])}. A series without neighbours is an "
                "island: it neither imports cases nor exports them. If that is wrong, add its borders.",
                JaxurWarning,
                stacklevel=3,
            )
        if (spare := np.flatnonzero(self.positions(names) < 0)).size:
            places = listing([self.names[i] for i in spare])
            warnings.warn(
                f"{self.origin} shows {places}, which the data lack and the model leaves out.", JaxurWarning, 3
            )

    def to_frame(self) -> pd.DataFrame:
        """A row a link: target, source, weight."""
        names = pd.Index(self.names)
        return pd.DataFrame({"target": names[self.target], "source": names[self.source], "weight": self.weight})

    def __repr__(self) -> str:
        return f"Neighbours({plural(self.size, 'place')}, {plural(len(self.weight), 'link')})"


def require_few_regions(regions: int) -> None:
    if regions > MAX_REGIONS:
        raise InputError(
            f"There are {regions:,} regions, and the limit of a coupled model is {MAX_REGIONS:,}. Merge them into "
            "larger ones, fit parts of the map apart, or fit each region alone with the endemic model."
        )


def neighbours_of(table: Any, origin: str = "neighbours") -> Neighbours:
    """From pairs of names, a square table of weights (dense or sparse), or a dict of each place's neighbours."""
    if isinstance(table, Neighbours):
        return table
    if len(shape := getattr(table, "shape", ())) == 2:
        require_few_regions(min(shape))
    if isinstance(table, pd.DataFrame):
        return _of_frame(table, origin)
    if isinstance(table, Mapping):
        listed = {name: [others] if np.ndim(others) == 0 else others for name, others in table.items()}
        return of_pairs([(name, other) for name, others in listed.items() for other in (name, *others)], origin)
    if hasattr(table, "tocoo"):
        return _of_matrix(table, None, origin)
    try:
        array = np.asarray(table, object)
    except ValueError:
        array = np.empty(0)
    if array.ndim != 2:
        found = f"has the shape {array.shape}" if array.ndim else f"is {quoted(table)}"
        raise InputError(f"{origin} {found}. {_FORMS}")
    numbers = all(isinstance(cell, int | float | np.number | np.bool_) for cell in array[:1].ravel())
    listed_pairs = isinstance(table, list | tuple) and all(isinstance(row, tuple) for row in table)
    whole = all(isinstance(cell, int | np.integer) for cell in array[:1].ravel())
    if not numbers or (array.shape[1] == 2 and (listed_pairs or (whole and len(array) != 2))):
        return of_pairs(array[:, :2], origin)
    return _of_matrix(array.astype(float), None, origin)


def of_pairs(pairs: Any, origin: str, heading: Sequence[str] = ()) -> Neighbours:
    """A name that is alone in its row is an island."""
    cells = np.asarray(pairs, object)
    if cells.ndim != 2 or cells.shape[1] != 2 or not (len(cells) or heading):
        raise InputError(f"{origin} has the shape {cells.shape}. {_FORMS}")
    codes, names = pd.factorize(pd.Series(cells.ravel()).replace("", None))
    one, other = codes.reshape(-1, 2)[(codes.reshape(-1, 2) >= 0).all(axis=1)].T
    links = np.r_[one, other], np.r_[other, one], np.ones(2 * len(one))
    return Neighbours(len(names), *links, {"name": names.tolist()}, heading=list(heading), origin=origin)


def holds_weights(frame: pd.DataFrame) -> bool:
    """Whether a table is meant as a matrix, whatever its shape."""
    columns = {_key(label) for label in frame.columns}
    numbers = frame.apply(pd.to_numeric, errors="coerce")
    if not isinstance(frame.index, pd.RangeIndex) and columns & {_key(label) for label in frame.index}:
        return frame.index.inferred_type != "integer" or frame.shape[1] > 2 or len(frame) == 2
    if _labelled_in_first_column(frame):
        return True
    if not numbers.notna().all(axis=None) or frame.shape[1] < 2:
        return False
    if frame.shape[1] == 2:
        return len(frame) == 2 and isinstance(frame.columns, pd.RangeIndex)
    # A pair of codes may have further columns, but it is not listed more than once.
    codes = numbers.iloc[:, :2]
    return len(frame) == frame.shape[1] or bool((codes % 1 != 0).any(axis=None) or codes.duplicated().any())


def _labelled_in_first_column(frame: pd.DataFrame) -> bool:
    if frame.shape[1] < 3 or isinstance(frame.columns, pd.RangeIndex):
        return False
    shared = {_key(label) for label in frame.columns[1:]} & {_key(label) for label in frame.iloc[:, 0]}
    headed = _key(frame.columns[0]) in {_key(label) for label in frame.iloc[:, 0]}
    return len(shared) >= 2 and not (headed and frame.shape[0] == frame.shape[1])


def _of_frame(frame: pd.DataFrame, origin: str) -> Neighbours:
    if frame.shape[1] < 2 or not holds_weights(frame):
        return of_pairs(frame.iloc[:, :2], origin)
    if isinstance(frame.index, pd.RangeIndex) and _labelled_in_first_column(frame):
        frame = frame.set_index(frame.columns[0])
    elif isinstance(frame.index, pd.RangeIndex) and len(frame) == frame.shape[1]:
        frame = frame.set_axis(frame.columns)
    if len(frame) != frame.shape[1]:
        raise InputError(f"{origin} has the shape {frame.shape}, but a table of weights must be square. {_FORMS}")
    for axis in frame.index, frame.columns:
        if axis.has_duplicates:
            raise InputError(f"{origin} has more than one row or column for {listing(axis[axis.duplicated()])}.")
    rows = _matched(list(frame.columns), frame.index)
    if (rows < 0).any():
        spare = frame.index.delete(rows[rows >= 0])
        raise InputError(
            f"{origin} has a column but no row for {listing(frame.columns[rows < 0])}, and a row but no column for "
            f"{listing(spare)}. Give its rows and columns the same names."
        )
    weights = frame.iloc[rows].apply(pd.to_numeric, errors="coerce").to_numpy(float, na_value=np.nan)
    return _of_matrix(weights, None if isinstance(frame.columns, pd.RangeIndex) else frame.columns.tolist(), origin)


def _of_matrix(weights: Any, names: list[Any] | None, origin: str) -> Neighbours:
    from scipy.sparse import coo_array

    if weights.shape[0] != weights.shape[1]:
        raise InputError(f"{origin} has the shape {weights.shape}, but a table of weights must be square. {_FORMS}")
    matrix = coo_array(weights, dtype=float)
    matrix.eliminate_zeros()
    if (wrong := np.flatnonzero(~(np.isfinite(matrix.data) & (matrix.data > 0)))).size:
        row, column, value = matrix.row[wrong[0]], matrix.col[wrong[0]], matrix.data[wrong[0]]
        row, column = (quoted(names[i]) if names else i for i in (row, column))
        what = f"the negative weight {value:g}" if value < 0 else "no finite number"
        raise InputError(f"{origin} has {what} in row {row}, column {column}. A weight is 0 or more; 0 is no contact.")
    links = matrix.row.astype(int), matrix.col.astype(int), matrix.data
    if _holds_orders(matrix.tocsr()):
        warnings.warn(
            f"{origin} holds neighbourhood orders, as hhh4 has them, so only its 1s count as borders. If they are "
            "weights after all, multiply them by 10, which changes no result.",
            JaxurWarning,
            stacklevel=2,
        )
        links = links[0][matrix.data == 1], links[1][matrix.data == 1], matrix.data[matrix.data == 1]
    return Neighbours(weights.shape[0], *links, {"name": names} if names else {}, square=True, origin=origin)


def _holds_orders(matrix: Any) -> bool:
    """Whether each entry is the number of borders between two places, if its 1s are the borders."""
    orders = np.unique(matrix.data)
    if len(orders) < 2 or (orders != np.arange(1, len(orders) + 1)).any() or matrix.diagonal().any():
        return False
    borders = ring = matrix == 1
    for order in orders[1:]:
        reached = (ring @ borders).tocoo()
        entries = np.asarray(matrix[reached.row, reached.col]).ravel() if reached.nnz else np.zeros(0)
        ring = matrix == order
        is_further = ((entries == 0) & (reached.row != reached.col)) | (entries > order)
        if is_further.any() or (entries == order).sum() != ring.nnz:
            return False
    return True


def _key(name: Any) -> str:
    """Case, stray spaces, leading zeros and a code's ".0" do not tell names apart."""
    text = normalize("NFC", str(name)).strip().casefold()
    try:
        return str(int(float(text))) if text[:1].isdigit() and float(text).is_integer() else text
    except ValueError:
        return text


def _matched(labels: Sequence[Any], names: pd.Index) -> np.ndarray:
    """Each label's position among the names, or −1."""
    exact = {str(name): position for position, name in enumerate(names)}
    loose: dict[str, int] = {}
    for position, key in enumerate(map(_key, names)):
        loose[key] = -1 if key in loose else position
    return np.array([exact.get(str(label), loose.get(_key(label), -1)) for label in labels], int)
