"""What a submission will hold. It is settled from the data's names and dates alone, before anything is fitted."""

import re
import warnings
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxur.data.wording import listing, suggestion
from jaxur.errors import InputError, JaxurWarning, option
from jaxur.results.hubs.dates import HORIZON_IDS, Step, dates_of, named
from jaxur.results.hubs.outputs import OFFERED
from jaxur.results.hubs.rules import Task, Values


class Plan(NamedTuple):
    """`codes` has each submitted series' value of the task id `series_id`. `constants` has the other task ids."""

    task: Task
    reference: np.datetime64
    steps: list[Step]
    series_id: str | None
    codes: dict[Any, Any]
    constants: dict[str, Any]
    outputs: list[str]


def choose_task(tasks: Sequence[Task], reference: np.datetime64, target: str | None, outputs: Sequence[str]) -> Task:
    tasks = [task for task in tasks if reference in dates_of(task)]
    targets = list(dict.fromkeys(task.target for task in tasks))
    if target is not None and target not in targets:
        raise InputError(f"The hub has no target {target!r} in the round of {reference}. {suggestion(target, targets)}")
    asked = [task for task in tasks if target in (None, task.target)]
    if not (possible := [task for task in asked if not _obstacle(task)]):
        raise InputError(" ".join(f"The hub's target {task.target!r} {_obstacle(task)}." for task in asked))
    possible = [task for task in possible if task.required] or possible
    if len(names := list(dict.fromkeys(task.target for task in possible))) > 1:
        raise InputError(
            f"The hub has the targets {listing(names, 20)}. Say which the data are, with ",
            option("target", flag="hub-target"),
            ".",
        )
    chosen = max(possible, key=lambda task: len(task.outputs.keys() & set(outputs)))
    if others := [task.target for task in tasks if task.required and task is not chosen]:
        _also_required("target", others, chosen=target is not None, remedy=option("target", flag="hub-target"))
    return chosen


def choose_outputs(task: Task, wanted: Sequence[str]) -> list[str]:
    """Those that the hub requires, and those that were asked for. Failing both, the first that jaxur offers."""
    offered = [kind for kind in OFFERED if kind in task.outputs]
    if unknown := [kind for kind in wanted if kind not in offered]:
        raise InputError(f"The output type {unknown[0]!r} cannot be written for this target; {listing(offered)} can.")
    return [kind for kind in offered if kind in wanted or task.outputs[kind].required] or offered[:1]


def choose_constants(ids: Mapping[str, Values], given: Mapping[str, Any]) -> dict[str, Any]:
    """A value for each task id that is neither a date, the target nor the series."""
    if unknown := given.keys() - ids.keys():
        raise InputError(f"The hub has no task id {listing(sorted(unknown))} to set. It has {listing(ids) or 'none'}.")
    constants, remedy = {}, option("task_ids", flag="hub-task")
    for name, values in ids.items():
        choices = {
            str(value): value for value in (values.allowed if name in given else values.required or values.allowed)
        }
        if name in given and str(given[name]) not in choices:
            raise InputError(f"The hub has no {name} {given[name]!r}. {suggestion(given[name], choices)}")
        if name not in given and len(choices) > 1:
            raise InputError(
                f"The hub's {name} is one of {listing(choices, 20)}. Say which the data are, with ", remedy, "."
            )
        constants[name] = choices[str(given[name])] if name in given else next(iter(choices.values()))
        if others := [value for value in values.required if value != constants[name]]:
            _also_required(name, others, chosen=True, remedy=remedy)
    return constants


def _obstacle(task: Task) -> str:
    if unwritable := [kind for kind, output in task.outputs.items() if output.required and kind not in OFFERED]:
        return f"requires the output type {listing(unwritable)}, which jaxur does not write"
    if not task.outputs.keys() & set(OFFERED):
        return f"takes only {listing(task.outputs)}, which jaxur does not write"
    if not named(task, HORIZON_IDS):
        return "has no horizons"
    return (
        "is a running total, and jaxur predicts new cases" if re.search(r"\bcum", task.target.replace("_", " ")) else ""
    )


def _also_required(name: str, others: Sequence[Any], chosen: bool, remedy: str) -> None:
    message = f"The hub also requires the {name} {listing(others)}, so it will not accept this file alone."
    if not chosen:
        raise InputError(message, " To write one part and add the rest yourself, set ", remedy, ".")
    warnings.warn(f"{message} Add those rows to it.", JaxurWarning, stacklevel=2)
