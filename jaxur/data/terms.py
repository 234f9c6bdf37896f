"""The factors of a formula: each knows the names of its columns, and computes them from a panel."""

import ast
import difflib
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from jaxur.data.calendar import Calendar, Span, year_and_week
from jaxur.data.origins import origins
from jaxur.data.panel import Panel
from jaxur.errors import InputError, option

FUNCTIONS: dict[str, Callable[..., Any]] = {
    "log": np.log,
    "exp": np.exp,
    "sqrt": np.sqrt,
    "abs": np.abs,
    "I": np.asarray,
}
OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.Pow: np.power,
    ast.USub: np.negative,
    ast.Lt: np.less,
    ast.LtE: np.less_equal,
    ast.Gt: np.greater,
    ast.GtE: np.greater_equal,
    ast.Eq: np.equal,
    ast.NotEq: np.not_equal,
}
KNOWN_TERMS = (
    "t, season(period, harmonics), weekday, year_end, holidays(dates), spline(x, df), walk(t), offset(x), log(x), "
    "I(arithmetic) and covariates"
)


@dataclass(frozen=True)
class Expression:
    """Arithmetic on `t` and covariates: a number, a name, or a function with its operands. Nothing else can run."""

    text: str
    head: float | str | Callable[..., Any]
    operands: tuple["Expression", ...] = ()

    def names(self) -> tuple[str, ...]:
        return (self.text,)

    def columns(self, panel: Panel, horizon: int) -> list[np.ndarray]:
        return [self.evaluate(panel)]

    def evaluate(self, panel: Panel) -> np.ndarray:
        """An array (series or 1, time or 1)."""
        if callable(self.head):
            with np.errstate(all="ignore"):
                return np.asarray(self.head(*(operand.evaluate(panel) for operand in self.operands)), float)
        if not isinstance(self.head, str):
            return np.full((1, 1), self.head)
        if self.head in panel.covariates:
            return panel.covariates[self.head]
        if self.head == "t":
            return np.arange(len(panel.calendar), dtype=float)[None]
        if self.head == "year_end":
            return _year_end(panel.calendar)[None].astype(float)
        close = difflib.get_close_matches(self.head, [*panel.covariates, "weekday", "season", "year_end"], 1)
        given = ", ".join(panel.covariates) or "none were given"
        hint = (
            f"Did you mean {close[0]!r}?" if close else "Pass it with " + option("covariates", flag="covariates") + "."
        )
        raise InputError(f"the term {self.head!r} is unknown. Formulas know {KNOWN_TERMS} ({given}). ", hint)


def _year_end(calendar: Calendar) -> np.ndarray:
    """Weeks 52, 53 and 1, or the days from 24 December to 1 January."""
    if calendar.unit not in ("day", "week"):
        found = f"each period here is a {calendar.unit}" if calendar.unit else "these periods have no dates"
        raise InputError(f"year_end needs dated days or weeks, but {found}.")
    days = calendar.first_days(np.arange(len(calendar)))
    if calendar.unit == "week":
        return np.isin(year_and_week(days)[1], (52, 53, 1))
    new_year = (days.astype("M8[Y]") + np.timedelta64(1, "Y")).astype("M8[D]")
    return ((new_year - days).astype(int) <= 8) | (days == days.astype("M8[Y]"))


@dataclass(frozen=True)
class Holidays:
    """1 in each period that holds one of the `days`."""

    days: tuple[str, ...]

    def names(self) -> tuple[str, ...]:
        return ("holiday",)

    def columns(self, panel: Panel, horizon: int) -> list[np.ndarray]:
        if panel.calendar.unit is None:
            raise InputError("holidays need dates, but these periods have none.")
        periods = panel.calendar.positions([Span.of(day).first for day in self.days])
        return [np.isin(np.arange(len(panel.calendar)), periods)[None].astype(float)]


@dataclass(frozen=True)
class Season:
    period: float
    harmonics: int
    suffix: str

    def names(self) -> tuple[str, ...]:
        return tuple(f"{wave}{k}{self.suffix}" for k in range(1, self.harmonics + 1) for wave in ("sin", "cos"))

    def columns(self, panel: Panel, horizon: int) -> list[np.ndarray]:
        angle = 2 * np.pi * panel.calendar.cycles(self.period)[None]
        return [wave(k * angle) for k in range(1, self.harmonics + 1) for wave in (np.sin, np.cos)]


@dataclass(frozen=True)
class Weekday:
    """Each day against Monday."""

    def names(self) -> tuple[str, ...]:
        return "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday"

    def columns(self, panel: Panel, horizon: int) -> list[np.ndarray]:
        return [(panel.calendar.weekdays()[None] == day).astype(float) for day in range(1, 7)]


@dataclass(frozen=True)
class Spline:
    """A natural cubic spline on evenly spaced knots. A coefficient is the rise from the first knot to another."""

    of: Expression
    df: int

    def names(self) -> tuple[str, ...]:
        prefix = "" if self.of.text == "t" else f"{self.of.text}_"
        return tuple(f"{prefix}spline{k}" for k in range(1, self.df + 1))

    def columns(self, panel: Panel, horizon: int) -> list[np.ndarray]:
        from scipy.interpolate import CubicSpline

        x = self.of.evaluate(panel)
        past = np.where(np.arange(len(panel.calendar)) < origins(panel, horizon), x, np.nan)
        low, high = np.nanmin(past, axis=1, keepdims=True), np.nanmax(past, axis=1, keepdims=True)
        if not (high > low).all():
            raise InputError(f"{self.of.text} does not vary over time, so it cannot carry a spline.")
        position = (x - low) / (high - low)
        inside = np.clip(position, 0, 1)
        basis = CubicSpline(np.linspace(0, 1, self.df + 1), np.eye(self.df + 1)[:, 1:], bc_type="natural")
        return list(np.moveaxis(basis(inside) + basis(inside, 1) * (position - inside)[..., None], -1, 0))


Factor = Expression | Holidays | Season | Weekday | Spline
