"""An earlier fit's model, held parameters and covariates, bound to newer data."""

import contextlib
import warnings
from dataclasses import replace
from typing import Any

import numpy as np

from jaxur.data import Panel, as_panel
from jaxur.data.wording import listing, plural
from jaxur.errors import InputError, JaxurWarning
from jaxur.inference.given import inputs_of
from jaxur.inference.problem import Problem

_DIFFERENCED = "differences of the running totals"


def with_newer_data(problem: Problem, data: Any, covariates: Any = None) -> Problem:
    old = problem.panel
    new = continued(old, as_panel(data).with_covariates(covariates))
    inputs = {}
    for parameter, value, _ in inputs_of(problem.model):
        if (name := parameter.name) not in problem.fixed:
            inputs[name] = new.covariates[name] if name in new.covariates else _input(value, name, old, new)
    steady = {name: x[:, :1] for name, x in old.covariates.items() if (x == x[:, :1]).all()}
    for name in steady.keys() - new.covariates.keys() - inputs.keys():
        with contextlib.suppress(InputError):  # if the model needs it, its formula says so
            new = new.with_covariates({name: _by_series(steady[name], name, old, new)})
    fixed = {name: _by_series(x[:, None], f"fixed {name}", old, new) for name, x in problem.fixed.items()}
    return Problem.bind(problem.model, new, fixed, inputs=inputs)


def continued(old: Panel, new: Panel) -> Panel:
    """The `new` data, with the `old` ones in the periods that they do not cover."""
    new = _in_periods_of(old, new)
    if not new.names.isin(old.names).any():
        raise InputError(f"The fit has the series {listing(old.names)}, but the new data have {listing(new.names)}.")
    if _start_within(old, new) <= 0 <= periods_added(old, new):
        return new
    _require_a_join(old, new)
    if _start_within(old, new) > 0 and any(_DIFFERENCED in note for note in new.notes):
        new = _without_first_total(old, new)
    if (skipped := _start_within(old, new) - len(old.calendar)) > 0:
        warnings.warn(
            f"The saved data end with {old.calendar.name(len(old.calendar) - 1)}, and the new ones begin with "
            f"{new.calendar.name(0)}. The gap is left missing ({plural(skipped, old.calendar.unit or 'period')}).",
            JaxurWarning,
            stacklevel=2,
        )
    return _joined(old, new)


def periods_added(old: Panel, new: Panel) -> int:
    return _start_within(old, new) + len(new.calendar) - len(old.calendar)


def changed_little(old: Panel, new: Panel) -> bool:
    """A formula's time counts from the first period, so its coefficients hold only while that stays."""
    return _start_within(old, new) == 0 and abs(periods_added(old, new)) <= len(old.calendar) / 10


def _start_within(old: Panel, new: Panel) -> int:
    if old.calendar.unit is None:
        return int(new.calendar.start - old.calendar.start)
    return int(old.calendar.positions(new.calendar.start))


def _in_periods_of(old: Panel, new: Panel) -> Panel:
    """A single date does not show its unit. It stands for the period that it begins or ends."""
    before, after = old.calendar, new.calendar
    if before.unit and after.unit == "day" and len(after) == 1:
        position = _start_within(old, new)
        if after.start in (first := before.first_days(position)[()], before.last_days(position)):
            new = new._with(calendar=(after := replace(after, start=first, unit=before.unit)))
    if after.unit != before.unit:
        raise InputError(
            f"The fit has {before.describe()}, but the new data have {after.describe()}. "
            "Read them in the same unit, with their dates."
        )
    return new


def _require_a_join(old: Panel, new: Panel) -> None:
    before, after, start = old.calendar, new.calendar, _start_within(old, new)
    if before.unit is None and start == 0:
        raise InputError(
            f"The fit has {before.describe()}, and the new data have only {len(after):,}. Without dates they cannot "
            "be placed. Give the whole series, or number the new periods on from the old ones."
        )
    if before.unit is not None and before.first_days(start) != after.start:
        raise InputError(
            f"The new data begin on {after.start}, but the fit's {before.unit} begins on {before.first_days(start)}. "
            "Date both alike, or give the whole series."
        )


def _without_first_total(old: Panel, new: Panel) -> Panel:
    """The first of some running totals holds all earlier cases, and is no period's count."""
    if _start_within(old, new) >= len(old.calendar) or len(new.calendar) == 1:
        raise InputError(
            "The new data are running totals, so their first period has no count of its own. "
            f"Begin them by {old.calendar.name(len(old.calendar) - 1)}, the last period of the fit."
        )
    return new.between(start=new.times[1])


def _joined(old: Panel, new: Panel) -> Panel:
    """What the new data lack keeps its old value. A covariate that only one of the two has is left out."""
    names, start, known = old.names.union(new.names, sort=False), _start_within(old, new), len(old.calendar)
    spans = slice(max(-start, 0), max(-start, 0) + known), slice(max(start, 0), max(start, 0) + len(new.calendar))
    first = old.calendar if start >= 0 else new.calendar
    calendar = first.extend(max(span.stop for span in spans) - len(first))

    def joined(earlier: np.ndarray, later: np.ndarray, shared: bool = False) -> np.ndarray:
        whole = np.full((1 if shared else len(names), len(calendar)), np.nan)
        for panel, span, values in zip((old, new), spans, (earlier, later), strict=True):
            cells = slice(None) if shared else names.get_indexer(panel.names), span
            whole[cells] = np.where(np.isnan(values), whole[cells], values)
        return whole

    pairs = {name: (x, new.covariates[name]) for name, x in old.covariates.items() if name in new.covariates}
    both = {name: joined(x, y, shared=len(x) == len(y) == 1) for name, (x, y) in pairs.items()}
    panel = Panel(joined(_as_read(old), _as_read(new)), names, calendar, both, source=new.source or old.source)
    panel = panel._with(codes=(old.codes or {}) | (new.codes or {}) or None)
    declined = new.unreported is not None and not new.unreported.any()
    return panel.with_unreported(False) if declined else panel


def _as_read(panel: Panel) -> np.ndarray:
    """With 0 in the periods without a report, which the screening of the whole then finds again."""
    if panel.unscreened is not None:
        return panel.unscreened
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
