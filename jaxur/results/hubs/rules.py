"""What a hub's tasks.json asks for, in versions 2 to 6 of the hubverse schema."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

from jaxur.errors import InputError

_DATE_IDS = "reference_date", "origin_date", "forecast_date", "nowcast_date"


class Values(NamedTuple):
    required: tuple[Any, ...]
    allowed: tuple[Any, ...]

    @classmethod
    def of(cls, entry: Mapping[str, Any]) -> "Values":
        required, optional = (tuple(entry.get(kind) or ()) for kind in ("required", "optional"))
        return cls(required, tuple(dict.fromkeys(required + optional)))


class Output(NamedTuple):
    """An output type. `ids` are its levels or thresholds, `value` its limits, and `samples` the rules for samples."""

    required: bool
    ids: tuple[Any, ...]
    value: Mapping[str, Any]
    samples: Mapping[str, Any]


class Task(NamedTuple):
    """One target in one round.

    `keys` are the values of the task ids that name the target. `columns` are the task ids of the whole round, of
    which `date_id` holds the reference date. A round has a fixed `round_id`, or else is named by that date, and
    closes `closes` days after it.
    """

    target: str
    keys: Mapping[str, Any]
    unit: str | None
    ids: Mapping[str, Values]
    outputs: Mapping[str, Output]
    columns: tuple[str, ...]
    date_id: str | None
    round_id: str | None
    closes: int

    @property
    def required(self) -> bool:
        named = all(value in self.ids[name].required for name, value in self.keys.items() if name in self.ids)
        return named and any(output.required for output in self.outputs.values())


class Rules(NamedTuple):
    """`formats` are the accepted kinds of file, and `id_type` is the hub's type of the column output_type_id."""

    path: Path
    tasks: tuple[Task, ...]
    formats: tuple[str, ...]
    id_type: str


def read_rules(path: Path) -> Rules:
    """`path` is tasks.json, or a hub's folder. The formats come from admin.json, if that lies beside it."""
    if path.is_dir():
        path = path / "tasks.json" if (path / "tasks.json").exists() else path / "hub-config" / "tasks.json"
    config, admin = _read_json(path), path.with_name("admin.json")
    try:
        tasks = tuple(task for round_ in config["rounds"] for task in _tasks_of(round_))
        formats = (_read_json(admin).get("file_format") if admin.is_file() else None) or ["csv"]
        declared = config.get("output_type_id_datatype", "auto")
        return Rules(path, tasks, tuple(formats), _id_type(tasks) if declared == "auto" else declared)
    except (KeyError, TypeError, AttributeError, ValueError) as error:
        cause = f"it lacks the entry {error}" if isinstance(error, KeyError) else "an entry has the wrong form"
        raise InputError(f"{path} is not a hub's tasks.json: {cause}. Take it from the hub's hub-config.") from None


def _read_json(path: Path) -> Any:
    try:
        return json.loads(path.read_bytes())
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}. Give the hub's hub-config/tasks.json.") from None
    except ValueError as error:
        raise InputError(f"{path} is not JSON: {error}. Take it from the hub's hub-config again.") from None


def _tasks_of(round_: Mapping[str, Any]) -> list[Task]:
    columns = tuple(dict.fromkeys(name for task in round_["model_tasks"] for name in task["task_ids"]))
    fixed = None if round_["round_id_from_variable"] else round_["round_id"]
    date_id = next((name for name in _DATE_IDS if name in columns), None) if fixed else round_["round_id"]
    due = round_.get("submissions_due") or {}
    closes = int(due["end"]) if due.get("relative_to") == date_id and date_id else 0
    tasks = []
    for task in round_["model_tasks"]:
        ids = {name: Values.of(entry) for name, entry in task["task_ids"].items()}
        outputs = {name: _output(entry) for name, entry in task["output_type"].items()}
        for about in task["target_metadata"]:
            keys = {name: _unboxed(value) for name, value in (about.get("target_keys") or {}).items()}
            target = " ".join(map(str, keys.values())) or about["target_id"]
            tasks.append(Task(target, keys, about.get("time_unit"), ids, outputs, columns, date_id, fixed, closes))
    return tasks


def _unboxed(value: Any) -> Any:
    """R writes a single value as a list of one."""
    return value[0] if isinstance(value, list) and len(value) == 1 else value


def _output(entry: Mapping[str, Any]) -> Output:
    """Before version 4, a type was required if any of its ids was."""
    ids, samples = Values.of(entry.get("output_type_id") or {}), entry.get("output_type_id_params") or {}
    required = entry.get("is_required", samples.get("is_required", bool(ids.required)))
    return Output(required, tuple(x for x in ids.allowed if x not in (None, "NA")), entry["value"], samples)


def _id_type(tasks: tuple[Task, ...]) -> str:
    outputs = [output for task in tasks for output in task.outputs.values()]
    kinds = {type(x) for output in outputs for x in output.ids}
    kinds |= {str if output.samples.get("type") == "character" else int for output in outputs if output.samples}
    return "character" if str in kinds else "double" if float in kinds else "integer" if kinds else "character"
