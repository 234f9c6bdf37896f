"""Read the plan of a simulation study from TOML. A model's settings are the flags of `jaxur fit`."""

import contextlib
import itertools
import math
import re
import tomllib
import types
import typing
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

import numpy as np

from jaxur.data import Panel
from jaxur.data.calendar import MAX_PERIODS
from jaxur.data.reading.json_text import MAX_DEPTH, PastLimit, require_modest, too_deep
from jaxur.data.wording import suggestion
from jaxur.errors import InputError, tail_probability, whole_number
from jaxur.inference.given import find_parameter, inputs_of, require_within
from jaxur.inference.problem import Problem
from jaxur.inference.scenario import Scenario
from jaxur.model import Model
from jaxur.registry import families
from jaxur.results.fit import Fit
from jaxur.workflows.fit import fit
from jaxur.workflows.study import Estimator

Table = dict[str, Any]
_LARGEST_FILE = 1_000_000
_MOST_SCENARIOS = 10_000
_KEY = r"""(?:[\w-]++|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+')"""
_DEEP_KEY = re.compile(rf"(?<![\w\\-])(?:{_KEY}[ \t]*+\.[ \t]*+){{{MAX_DEPTH}}}")
_KINDS = {bool: "true or false", int: "a whole number", float: "a number", str: "text in quotes"}


@dataclass(frozen=True)
class StudyFile:
    scenarios: dict[str, Scenario]
    estimators: dict[str, Estimator]
    replicates: int
    seed: int
    level: float


def read_plan(path: Path, precision: str = "float64") -> StudyFile:
    """Every scenario and estimator is checked here, before the first of them runs."""
    with _at(str(path)):
        document = _document(path)
        _require_known(document, ("scenarios", "estimators", "replicates", "seed", "level"))
        scenarios, settings = {}, {}
        for name, table in _tables(document, "scenarios").items():
            with _at(f"[scenarios.{name}]"):
                for label, case in _combinations(name, table):
                    params, length = case.pop("params"), case.pop("length", None)
                    scenarios[label], settings[label] = _scenario(_model(case), params, length), case
        if not scenarios:
            raise InputError("there is no [scenarios.NAME] table. `jaxur study --help` shows an example.")
        estimators = {}
        for name, table in (_tables(document, "estimators") or {"true model": {}}).items():
            with _at(f"[estimators.{name}]"):
                estimators[name] = _estimator(
                    table, precision, {scenarios[label]: case for label, case in settings.items()}
                )
        tail_probability(level := _checked("level", document.get("level", 0.95), float))
        replicates = whole_number("replicates", document.get("replicates", 1000))
        return StudyFile(scenarios, estimators, replicates, whole_number("seed", document.get("seed", 0), 0), level)


@contextlib.contextmanager
def _at(place: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from None


def _document(path: Path) -> Table:
    try:
        with path.open("rb") as stream:
            content = stream.read(_LARGEST_FILE + 1)
        if len(content) > _LARGEST_FILE:
            raise PastLimit(f"a study's file may have {_LARGEST_FILE:,} bytes at most")
        text = content.decode("utf-16" if content[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
        require_modest(text.encode())
        if _DEEP_KEY.search(text):
            raise too_deep()
        return tomllib.loads(text)
    except OSError as error:
        raise InputError(f"{error.strerror}.") from None
    except PastLimit as error:
        raise InputError(f"{error}. `jaxur study --help` shows an example.") from None
    except (ValueError, RecursionError) as error:
        raise InputError(f"this is not TOML: {error}. `jaxur study --help` shows an example.") from None


def _tables(document: Table, key: str) -> dict[str, Table]:
    tables = document.get(key, {})
    if not (isinstance(tables, dict) and all(isinstance(table, dict) for table in tables.values())):
        raise InputError(f"{key} must be tables with names, such as [{key}.first].")
    return {name: {key.replace("-", "_"): value for key, value in table.items()} for name, table in tables.items()}


def _combinations(name: str, table: Table) -> Iterator[tuple[str, Table]]:
    """One case for each combination of the lists among the settings and the parameters."""
    entries = {("", key): value for key, value in table.items() if key != "params"}
    entries |= {("params", key): value for key, value in _flattened(table.get("params", {}), "params").items()}
    lists = {key: values for key, values in entries.items() if isinstance(values, list)}
    if not 0 < math.prod(map(len, lists.values())) <= _MOST_SCENARIOS:
        raise InputError(f"its lists must make between 1 and {_MOST_SCENARIOS:,} scenarios.")
    for values in itertools.product(*lists.values()):
        chosen = dict(zip(lists, values, strict=True))
        case = {key: value for (group, key), value in (entries | chosen).items() if not group}
        params = {key: value for (group, key), value in (entries | chosen).items() if group}
        yield " ".join([name, *(f"{key}={value}" for (_, key), value in chosen.items())]), case | {"params": params}


def _flattened(table: Any, name: str) -> Table:
    """TOML reads `endemic.sin1 = 0.3` as a table within a table."""
    if not isinstance(table, dict):
        raise InputError(f"{name} must be a table, such as {name} = {{ kappa = 0.3 }}.")
    flat: Table = {}
    for key, value in table.items():
        flat |= {f"{key}.{inner}": x for inner, x in value.items()} if isinstance(value, dict) else {key: value}
    return flat


def _scenario(model: Model, params: Table, length: Any) -> Scenario:
    values = {name: _checked(name, value, float) for name, value in params.items()}
    for name, value in values.items():
        require_within(model, find_parameter(model, name), np.array([value]))
    needed = [*model.parameters(), *(given.parameter for given in inputs_of(model) if given.value is None)]
    if absent := [parameter.name for parameter in needed if parameter.name not in values]:
        raise InputError(f"params needs a value for {', '.join(absent)}.")
    if length is None or whole_number("length", length) > MAX_PERIODS:
        raise InputError(f"length must give the periods in each series, such as 416; the limit is {MAX_PERIODS:,}.")
    return Scenario(model, values, int(length))


def _estimator(table: Table, precision: Any, scenarios: dict[Scenario, Table]) -> Estimator:
    """It inherits the scenario's settings, unless it names another family."""
    own = {key: value for key, value in table.items() if key != "fix"}
    fixed = {name: _checked(name, value, float) for name, value in _flattened(table.get("fix", {}), "fix").items()}
    plans = {}
    for scenario, settings in scenarios.items():
        model = _model(settings | own if own.get("model", settings["model"]) == settings["model"] else own)
        inputs = [given.parameter.name for given in inputs_of(model) if given.parameter.name not in own]
        plans[scenario] = model, {name: scenario.params[name] for name in inputs if name in scenario.params} | fixed
        Problem.bind(model, np.ones(scenario.length), plans[scenario][1])

    # A checkpoint knows its estimators by their code, so a change here would keep it from resuming.
    def estimate(panel: Panel, scenario: Scenario) -> Fit:
        model, held = plans[scenario]
        return fit(model, panel, fixed=held, precision=precision, progress=False)

    vars(estimate)["_fits"] = plans
    return estimate


def _model(settings: Table) -> Model:
    known = families("fit")
    if not isinstance(name := settings.get("model"), str) or name not in known:
        raise InputError(f'model must name a family, as in model = "endemic". {suggestion(name, known)}')
    hints = typing.get_type_hints(known[name].options)
    _require_known(settings, ("model", *hints))
    options = {key: _checked(key, value, hints[key]) for key, value in settings.items() if key != "model"}
    return known[name].options(**options).model(None)


def _require_known(table: Table, keys: Collection[str]) -> None:
    if unknown := [key for key in table if key not in keys]:
        raise InputError(f"{unknown[0]!r} is not a setting here. {suggestion(unknown[0], keys)}")


def _checked(name: str, value: Any, hint: Any) -> Any:
    """The value as its flag would have parsed it."""
    origin, arguments = typing.get_origin(hint), typing.get_args(hint)
    if origin in (typing.Union, types.UnionType):
        return _checked(name, value, arguments[0])
    if origin is list:
        return [_checked(name, value, arguments[0])]
    if origin is Literal and value in arguments:
        return value
    if type(value) is hint or (type(value) in (int, float) and hint in (float, str) and abs(value) < 1e300):
        return hint(value)
    expected = f"one of {', '.join(map(repr, arguments))}" if origin is Literal else _KINDS.get(hint, "left out")
    raise InputError(f"{name} is {value!r}, but must be {expected}.")
