"""A model bound to a panel: its free parameters as coordinates, and its data as the kernels want them."""

import contextlib
import copy
import functools
from collections.abc import Callable, Hashable, Iterator, Mapping
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxur.data import Panel, as_panel
from jaxur.data.population import warn_of_excess
from jaxur.data.screening import screened
from jaxur.engine.running.chunks import map_chunks, padded_size, take
from jaxur.engine.running.keys import name_numbers
from jaxur.engine.running.threads import in_parallel
from jaxur.engine.storage.kinds import stored
from jaxur.errors import InputError
from jaxur.inference.given import (
    at_level,
    find_parameter,
    inputs_of,
    per_series,
    placed_on,
    prepare,
    require_model,
    require_within,
    with_inputs,
)
from jaxur.inference.target import Case, Target
from jaxur.model import Binds, Derives, HasLikelihood, Model, OnGrid, SearchHints, Series, ask
from jaxur.model.statistics import Summarised

_CELLS_A_BLOCK = 2**20
# Up to this many series, one compilation takes longer than all the arithmetic that padding adds in a year of updates.
_FEW_SERIES, _LEAST_ROOM = 128, 512
# A walk's arithmetic is dearer, so it gets two lengths an octave from this one on.
_LEAST_ROOM_TO_DRIFT = 96
# Up to this many counts, optimising a program takes longer than it saves.
_BRIEF_JOB = 2048


class Drawn(NamedTuple):
    """Simulated values that are resident on a device, and the `statistics` that the model needs of them."""

    values: Any
    statistics: dict[str, Any]


@stored("problem", "model panel fixed sampled")
class Problem:
    """Kernels see each series from its first observed period on, padded to a length that all of them share.

    The panel carries the model's inputs among its covariates (see `bind`), so that they follow it when series are
    picked or repeated. `sampled` names inputs that are free like parameters. The last `horizon` periods are to come.
    """

    def __init__(
        self, model: Model, panel: Panel, fixed: dict[str, np.ndarray], sampled: tuple[str, ...] = (), horizon: int = 0
    ) -> None:
        self.model, self.panel, self.fixed, self.sampled = model, panel, fixed, sampled
        candidates = *model.parameters(), *(find_parameter(model, name) for name in sampled)
        self.free = tuple(parameter for parameter in candidates if parameter.name not in fixed)
        self.series = prepare(model, panel, horizon)
        self.seen = ~np.isnan(panel.values)
        self.first = np.zeros(len(panel), int) if ask(model, Binds).own_layout else self.seen.argmax(axis=1)
        self.length = padded_size(len(panel.calendar))
        # A `part` knows the size of the whole, so that it gets the same programs as there.
        self.batch_size = len(panel)
        self.drawn: Drawn | None = None
        self.has_room, self.brief = False, len(panel) * self.length <= _BRIEF_JOB

    @classmethod
    def bind(
        cls,
        model: Model,
        data: Any,
        fixed: Mapping[str, Any] | None = None,
        covariates: Any = None,
        levels: Mapping[str, float] | None = None,
        inputs: Mapping[str, np.ndarray] | None = None,
    ) -> "Problem":
        """Check what a user passed. `fixed` maps names to a value, or to one a series.

        `levels` is as in `with_inputs`, and `inputs` replace the model's own.
        """
        require_model(model)
        data, covariates = ask(model, Binds).gathered(data, covariates)
        panel = as_panel(data).with_covariates(covariates)
        model = placed_on(panel.calendar, model)
        if model.counts:
            panel.require_counts()
        values = {name: per_series(model, panel, name, value) for name, value in dict(fixed or {}).items()}
        overrides = dict(inputs or {}) | {name: x[:, None] for name, x in values.items()}
        panel = with_inputs(model, panel, overrides, levels)
        if model.counts and not levels and panel.covariates.keys() > {"reporting"}:
            warn_of_excess(panel, panel.values / panel.covariates["reporting"], "true counts")
        return cls(model, screened(panel, in_parallel), values)

    def with_room(self) -> "Problem":
        """Padded further where that is cheap, so that the series can grow without compiling again."""
        usual = {name: x for name, x in self.series.known.items() if name != self.hints.rare_input}
        quick = isinstance(self.model, HasLikelihood) and self.model.recursion(self.series._replace(known=usual))
        roomy = copy.copy(self)
        if quick and not self.drawn and self.batch_size <= _FEW_SERIES:
            roomy.length, roomy.brief = max(padded_size(self.length, steps=1), _LEAST_ROOM), False
        elif ask(self.model, Derives).drifts and not (self.drawn or ask(self.model, Binds).own_layout):
            roomy.length = padded_size(max(self.length, _LEAST_ROOM_TO_DRIFT), steps=2)
        else:
            return self
        roomy.has_room = True
        return roomy

    def _padded_alike(self, other: "Problem") -> "Problem":
        """So that it uses the same programs, unless it is a larger job."""
        other.brief = self.brief and (other.brief or len(other.panel) <= len(self.panel))
        return other.with_room() if self.has_room else other

    def take(self, rows: np.ndarray, values: np.ndarray | None = None) -> "Problem":
        """The series at `rows`, which may repeat, with other `values` if given."""
        panel = self.panel.take(rows)
        panel = panel if values is None else panel.with_values(values)
        taken = Problem(self.model, panel, take(self.fixed, rows), self.sampled)
        taken.drawn = take(self.drawn, rows) if values is None else None
        return self._padded_alike(taken)

    def part(self, rows: slice | np.ndarray) -> "Problem":
        """Some of the series, without preparing them again."""
        part = copy.copy(self)
        part.panel, part.seen, part.first = self.panel.take(rows), self.seen[rows], self.first[rows]
        shared = self.series.values is self.panel.values  # then they are copied once, and travel to a worker once
        series = self.series._replace(values=None) if shared else self.series
        series, part.fixed, part.drawn = take((series, self.fixed, self.drawn), rows)
        part.series = series._replace(values=part.panel.values) if shared else series
        part.streams = self.streams[rows]
        return part

    def parts(self, size: int) -> Iterator["Problem"]:
        return (self.part(slice(start, start + size)) for start in range(0, len(self.panel), size))

    def holding(self, values: dict[str, np.ndarray]) -> "Problem":
        """With further parameters or inputs fixed, each to a value a series."""
        held = values.keys() & self.series.known.keys()
        inputs = {name: at_level(self.panel.covariates[name], values[name][:, None]) for name in held}
        sampled = tuple(name for name in self.sampled if name not in values)
        return Problem(self.model, self.panel.with_covariates(inputs), self.fixed | values, sampled)

    def extend(self, horizon: int, covariates: Mapping[str, Any] | None) -> "Problem":
        """An input keeps its last value into the future, unless `covariates` has others for it."""
        inputs = {given.parameter.name for given in inputs_of(self.model)}
        paths = {name: x for name, x in self.panel.covariates.items() if name in inputs and x.shape[1] > 1}
        future = {name: path[:, -1:] for name, path in paths.items()} | dict({} if covariates is None else covariates)
        known = {name: x for name, x in self.panel.covariates.items() if name in future or (x == x[:, :1]).all()}
        if len(known) < len(self.panel.covariates):
            # A covariate that the model does not use needs no future. For one that it does, `Panel.extend` asks.
            with contextlib.suppress(InputError):
                return self._extended(self.panel._with(covariates=known).extend(horizon, future), horizon)
        return self._extended(self.panel.extend(horizon, future), horizon)

    def _extended(self, panel: Panel, horizon: int) -> "Problem":
        for parameter, *_ in inputs_of(self.model):
            require_within(self.model, parameter, panel.covariates[parameter.name])
        return self._padded_alike(Problem(self.model, panel, self.fixed, self.sampled, horizon))

    def identity(self) -> dict[str, Any]:
        """What a checkpoint knows this problem by. Where the data were read from does not matter."""
        panel = self.panel
        data = panel.values, list(panel.names), panel.calendar
        covariates, fixed = sorted(panel.covariates.items()), sorted(self.fixed.items())
        return {"model": self.model, "data": data, "covariates": covariates, "fixed": fixed}

    @functools.cached_property
    def streams(self) -> np.ndarray:
        """The number of each series' random stream, which its name decides."""
        return name_numbers(self.panel.names).astype(np.int64)

    @property
    def names(self) -> list[str]:
        return [parameter.name for parameter in self.free]

    @property
    def hints(self) -> SearchHints:
        return ask(self.model, SearchHints)

    @property
    def grids(self) -> OnGrid:
        return ask(self.model, OnGrid)

    def target(self, grid: int = 0, float32: bool = False) -> Target:
        model = self.model.on_grid(int(grid)) if isinstance(self.model, OnGrid) else self.model
        return Target(model.structure(), self.free, float32)

    def block_size(self, width: int = 1) -> int:
        """How many series can hold `width` paths each at a time. Working in such blocks keeps memory flat."""
        size = max(_CELLS_A_BLOCK // (self.length * width), 1)
        return size - size % 128 if size > 128 else size

    def blocks(self, rows: np.ndarray, width: int = 1) -> Iterator[np.ndarray]:
        size = self.block_size(width)
        return (rows[start : start + size] for start in range(0, len(rows), size))

    def with_rare_input(self, rows: np.ndarray) -> np.ndarray:
        """Which of these series have the model's rare input."""
        given = self.series.known.get(self.hints.rare_input or "", np.zeros((1, 1)))
        return np.broadcast_to(take(given, rows).any(axis=1), len(rows))

    def cases(self, rows: np.ndarray) -> Case:
        if ask(self.model, Binds).own_layout:
            series = take(self.series, rows)._replace(values=self.series.values[rows])
            return Case(series, take(self.fixed, rows), self._basis(series))
        first = self.first[rows, None] if self.first[rows].any() else np.zeros((1, 1), int)
        periods = first + np.arange(self.length)
        last = len(self.panel.calendar) - 1

        def aligned(array: np.ndarray) -> np.ndarray:
            if array.shape[1] == 1 and array.ndim == 2:
                return take(array, rows)
            if first.any():
                return array[rows[:, None] if len(array) > 1 else 0, np.minimum(periods, last)]
            own = take(array, rows)[:, : self.length]
            return own if own.shape[1] == self.length else own.take(np.minimum(periods[0], last), axis=1)

        unused = None if self.with_rare_input(rows).any() else self.hints.rare_input
        known = {name: values for name, values in self.series.known.items() if name != unused}
        series = jax.tree.map(aligned, self.series._replace(known=known))
        if periods.max() > last or len(series.values) == 1:
            values = np.broadcast_to(series.values, (len(rows), self.length))
            series = series._replace(values=np.where(periods > last, np.nan, values))
        fixed = {name: values for name, values in self.fixed.items() if name not in series.known}
        batch: Any = Summarised._make((*series, take(self.drawn.statistics, rows))) if self.drawn else series
        return Case(batch, take(fixed, rows), self._basis(series))

    def for_kernels(self, cases: Case, rows: np.ndarray) -> Case:
        """The `cases` of these rows, with the real values where others stand in for them."""
        if not self.drawn:
            return cases
        return cases._replace(series=Series(take(self.drawn.values, rows), cases.series.designs, cases.series.known))

    def on_calendar(self, paths: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """Move a kernel's output (series, time or 1, ...) to the panel's periods, with NaN before a series starts."""
        periods = np.arange(len(self.panel.calendar)) - self.first[rows, None]
        moved = paths[np.arange(len(rows))[:, None], np.clip(periods, 0, paths.shape[1] - 1)].astype(float)
        moved[periods < 0] = np.nan
        return moved

    def evaluate(
        self,
        function: Callable[..., Any],
        rows: np.ndarray,
        grids: np.ndarray,
        *arguments: Any,
        static: tuple[Hashable, ...] = (),
        width: int = 1,
        chunk_size: int | None = None,
        light: bool = False,
    ) -> Any:
        """`function(target, *static, case, *arguments)` for the series at `rows`, each on its grid, stacked in order.

        `grids` and the arguments have a row for each series of the panel. `width` is roughly how many times the
        function runs the model, and shrinks the chunks, unless their size is given. A `light` function does so
        little that a brief job leaves it unoptimised.
        """
        parts, order = [], []
        rare = self.with_rare_input(rows)
        for grid, apart in np.unique(np.c_[grids[rows], rare], axis=0):
            target, members = self.target(grid), rows[(grids[rows] == grid) & (rare == apart)]
            size = chunk_size or max(
                target.hints.chunk_size(len(members)) * (8 if len(members) > 256 and not grid else 1) // width, 1
            )
            for block in self.blocks(members):
                inputs = self.for_kernels(self.cases(block), block), *take(arguments, block)
                brief = light and self.brief and not grid
                parts.append(map_chunks(function, (target, *static), inputs, chunk_size=size, brief=brief))
                order.append(block)
        if len(parts) == 1:
            return parts[0]
        back = np.argsort(np.concatenate(order))[np.argsort(np.argsort(rows))]
        return jax.tree.map(lambda *arrays: np.concatenate(arrays)[back], *parts)

    def natural(self, position: np.ndarray, basis: np.ndarray) -> np.ndarray:
        """Positions (series, ..., parameter) on the natural scale."""
        linear = np.einsum("nij,n...j->n...i", basis, position)
        with np.errstate(over="ignore"):
            return np.where(self._log_scale, np.exp(linear), linear)

    def jacobian(self, position: np.ndarray, basis: np.ndarray) -> np.ndarray:
        return np.where(self._log_scale, self.natural(position, basis), 1.0)[..., None] * basis

    def position(self, natural: np.ndarray, basis: np.ndarray) -> np.ndarray:
        """The inverse of `natural`, moved into the box."""
        linear = np.where(self._log_scale, np.log(np.maximum(natural, 1e-300)), natural)
        lower, upper, _ = self.target().box().arrays()
        return np.clip(np.einsum("nij,n...j->n...i", np.linalg.inv(basis), linear), lower, upper)

    @property
    def _log_scale(self) -> np.ndarray:
        return np.array([parameter.log_scale for parameter in self.free], bool)

    def _basis(self, series: Series) -> np.ndarray:
        """Gram-Schmidt on each formula's free columns, over the observed periods."""
        seen = ~np.isnan(series.values)
        basis = np.tile(np.eye(len(self.free)), (len(seen), 1, 1))
        for name, design in series.designs.items():
            columns = [parameter.name for parameter in self.model.parameters() if parameter.design == name]
            if free := [self.names.index(column) for column in columns if column in self.names]:
                used = seen[:1] if len(design) == 1 and (seen == seen[0]).all() else seen
                weights = np.sqrt(used / np.maximum(used.sum(axis=1, keepdims=True), 1))
                basis[np.ix_(range(len(seen)), free, free)] = _orthonormalising(
                    weights[..., None] * design[..., np.isin(columns, self.names)]
                )
        return basis


def _orthonormalising(matrices: np.ndarray) -> np.ndarray:
    """The inverse of R in each QR decomposition, or NaN where the columns are collinear."""
    size = matrices.shape[-1]
    r = np.linalg.qr(np.pad(matrices, ((0, 0), (0, max(size - matrices.shape[1], 0)), (0, 0))), mode="r")
    diagonal = np.einsum("nii->ni", r)
    regular = (np.abs(diagonal) > 1e-10 * np.linalg.norm(r, axis=1)).all(axis=1)[:, None, None]
    return np.where(regular, np.linalg.inv(np.where(regular, np.sign(diagonal)[..., None] * r, np.eye(size))), np.nan)
