"""An earlier fit's model, held parameters and covariates, bound to newer data."""

import contextlib
from typing import Any

import numpy as np

from jaxur.data import Panel, as_panel
from jaxur.data.wording import listing
from jaxur.errors import InputError
from jaxur.inference.problem import Problem


def with_newer_data(problem: Problem, data: Any, covariates: Any = None) -> Problem:
    """Data that begin after the old ones end are appended to them. Any others take their place."""
    old, new = problem.panel, as_panel(data).with_covariates(covariates)
    if new.calendar.unit != old.calendar.unit:
        raise InputError(
            f"The fit has {old.calendar.describe()}, but the new data have {new.calendar.describe()}. "
            "Read them in the same unit, with their dates."
        )
    if not new.names.isin(old.names).any():
        raise InputError(f"The fit has the series {listing(old.names)}, but the new data have {listing(new.names)}.")
    if _start_within(old, new) >= len(old.calendar):
        new = _appended(old, new)

    inputs = {}
    for parameter, value, _ in problem.model.inputs():
        if (name := parameter.name) not in problem.fixed:
            inputs[name] = new.covariates[name] if name in new.covariates else _input(value, name, old, new)
    steady = {name: x[:, :1] for name, x in old.covariates.items() if (x == x[:, :1]).all()}
    for name in steady.keys() - new.covariates.keys() - inputs.keys():
        with contextlib.suppress(InputError):  # if the model needs it, its formula says so
            new = new.with_covariates({name: _by_series(steady[name], name, old, new)})
    fixed = {name: _by_series(x[:, None], f"fixed {name}", old, new) for name, x in problem.fixed.items()}
    return Problem.bind(problem.model, new, fixed, inputs=inputs)


def periods_added(old: Panel, new: Panel) -> int:
    return _start_within(old, new) + len(new.calendar) - len(old.calendar)


def changed_little(old: Panel, new: Panel) -> bool:
    """A formula's time counts from the first period, so its coefficients hold only while that stays."""
    return _start_within(old, new) == 0 and abs(periods_added(old, new)) <= len(old.calendar) / 10


def _start_within(old: Panel, new: Panel) -> int:
    if old.calendar.unit is None:
        return int(new.calendar.start - old.calendar.start)
    return int(old.calendar.positions(new.calendar.start))


def _appended(old: Panel, new: Panel) -> Panel:
    """A covariate that only one of the two has is left out."""
    names, start, known = old.names.union(new.names, sort=False), _start_within(old, new), len(old.calendar)
    calendar = old.calendar.extend(start + len(new.calendar) - known)

    def joined(earlier: np.ndarray, later: np.ndarray) -> np.ndarray:
        whole = np.full((len(names), len(calendar)), np.nan)
        whole[names.get_indexer(old.names), :known], whole[names.get_indexer(new.names), start:] = earlier, later
        return whole

    both = {name: joined(x, new.covariates[name]) for name, x in old.covariates.items() if name in new.covariates}
    panel = Panel(joined(_as_read(old), _as_read(new)), names, calendar, both, source=new.source or old.source)
    declined = new.unreported is not None and not new.unreported.any()
    return panel.with_unreported(False) if declined else panel


def _as_read(panel: Panel) -> np.ndarray:
    """With 0 in the periods without a report, which the screening of the whole then finds again."""
    return panel.values if panel.unreported is None else panel.with_unreported(False).values


def _input(value: Any, name: str, old: Panel, new: Panel) -> np.ndarray:
    """The model's own value, if it has labels for the new data. Otherwise a path keeps its last value."""
    if hasattr(value, "index") or isinstance(value, dict):
        with contextlib.suppress(InputError):
            return new.align(value, name)
    path = _by_series(old.covariates[name], name, old, new)
    if path.shape[1] == 1:
        return path
    return path.take(_start_within(old, new) + np.arange(len(new.calendar)), axis=1, mode="clip")


def _by_series(values: np.ndarray, what: str, old: Panel, new: Panel) -> np.ndarray:
    if (values == values[:1]).all():
        return values[:1]
    rows = np.arange(len(old)) if old.names.equals(new.names) else old.names.get_indexer(new.names)
    if (rows < 0).any():
        raise InputError(
            f"The fit has no {what} for the new series {listing(new.names[rows < 0])}. Give one to jaxur.fit, "
            "with start= set to this fit's estimates."
        )
    return values[rows]
