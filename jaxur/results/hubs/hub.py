"""A submission to a forecast hub."""

import io
import os
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, Literal

import numpy as np
import pandas as pd

from jaxur.data import Panel, Triangle
from jaxur.data.reading.context import as_list
from jaxur.data.wording import listing
from jaxur.engine.storage.whole_files import replacing
from jaxur.errors import InputError, option
from jaxur.results.hubs.metadata import SCHEMA, template
from jaxur.results.hubs.places import Codes, Population
from jaxur.results.hubs.plan import Choices, make_plan
from jaxur.results.hubs.predictions import Predicted, predictions_of
from jaxur.results.hubs.rules import read_rules
from jaxur.results.hubs.submission import submission_table


class Hub:
    """Writes nowcasts and forecasts by the rules in a hubverse hub's `tasks.json`, and names what does not match them.

    Args:
        tasks: The hub's `tasks.json`, or its folder.
        model_id: The "team-model" of the file's name.
        target: The target to write, or a list of them. By default, every one that the draws can give. With "all",
            `horizon` also reaches the end of the season, which the peak's targets need.
        reference_date: The round. By default, the first that opens after the data end.
        horizon_zero: The last day of horizon 0, where that is not the reference date.
        locations: The hub's code for each series, or a CSV file of names and codes.
        population: For rates: a number for each series, one for all, or a CSV file. By default, the hub's own.
        task_ids: A value for further columns, such as an age group.
        output_types: What to add to those that the hub requires: "quantile", "sample", "mean", "median" or "cdf".
        quantity: Whether to write the reported or the true counts.
    """

    def __init__(
        self,
        tasks: str | os.PathLike[str],
        model_id: str = "team-jaxur",
        *,
        target: str | Sequence[str] | None = None,
        reference_date: Any = None,
        horizon_zero: Any = None,
        locations: Codes = None,
        population: Population = None,
        task_ids: Mapping[str, Any] | None = None,
        output_types: Sequence[str] = (),
        quantity: Literal["reported", "true"] = "reported",
    ) -> None:
        # Some hubs' schemas of metadata allow a plus sign, but their check of the file's name does not.
        if not re.fullmatch(r"[A-Za-z0-9_]+-[A-Za-z0-9_]+", model_id):
            raise InputError(
                f"A hub names a model TEAM-MODEL, in letters, digits and underscores, so {model_id!r} will not do as ",
                option("model_id", flag="hub-model"),
                ".",
            )
        self._rules = read_rules(Path(tasks).expanduser())
        self._model_id, self._quantity = model_id, quantity
        self._choices = Choices(
            as_list(target), reference_date, horizon_zero, locations, population, dict(task_ids or {}),
            as_list(output_types),
        )  # fmt: skip

    def horizon(self, data: Panel | Triangle) -> int:
        """How many periods to predict after the last of a `Panel` or `Triangle`. Mismatches show here, before a fit."""
        return max(make_plan(self._rules, self._choices, data, data.calendar).periods - len(data.calendar), 0)

    def table(self, *results: Predicted) -> pd.DataFrame:
        """The submission of a nowcast, of a `Forecast`, or of both. `attrs["file"]` is its name."""
        predictions = predictions_of(results, self._quantity)
        plan = make_plan(self._rules, self._choices, predictions.data, predictions.calendar)
        table = submission_table(self._rules, plan, predictions)
        suffix = "csv" if "csv" in self._rules.formats else self._rules.formats[0]
        round_id = re.sub(r"[^\w-]", "_", str(plan.parts[0].task.round_id or plan.reference))
        table.attrs["file"] = f"{round_id}-{self._model_id}.{suffix}"
        return table

    def write(self, *results: Predicted, folder: str | os.PathLike[str] = ".") -> Path:
        """Write `table(*results)` under the name and in the format that the hub wants."""
        name, content = self._file(*results)
        (folder := Path(folder).expanduser()).mkdir(parents=True, exist_ok=True)
        with replacing(folder / name) as stream:
            stream.write(content)
        return folder / name

    def metadata(self) -> str:
        """The text of the model's file for the hub's model-metadata folder, with blanks for you to fill in."""
        return template(self._rules, self._model_id)

    def __repr__(self) -> str:
        return f"Hub({self._rules.path}: {listing(dict.fromkeys(task.target for task in self._rules.tasks))})"

    @property
    def _fewest_draws(self) -> int:
        outputs = (output for task in self._rules.tasks for output in task.outputs.values())
        return max((output.samples.get("min_samples_per_task", 1) for output in outputs), default=1)

    def _files(self, *results: Predicted) -> list[tuple[str, bytes]]:
        """The submission, and then the template of metadata if the hub asks for that and does not have it yet."""
        is_wanted = self._rules.files(SCHEMA) and not self._rules.files(f"{self._model_id}.y*ml")
        return [self._file(*results), *([(f"{self._model_id}.yml", self.metadata().encode())] if is_wanted else [])]

    def _file(self, *results: Predicted) -> tuple[str, bytes]:
        table = self.table(*results)
        name, stream = table.attrs.pop("file"), io.BytesIO()
        if name.endswith(".csv"):
            table.to_csv(stream, index=False, na_rep="NA", float_format="%.15g", lineterminator="\n")
        else:
            table = table.assign(**{column: days.dt.date for column, days in table.select_dtypes("datetime").items()})
            outputs = [output for task in self._rules.tasks for output in task.outputs.values()]
            if all(output.value.get("type") == "integer" for output in outputs):
                table["value"] = table["value"].astype(np.int32)
            (table.to_parquet if name.endswith(".parquet") else table.to_feather)(stream)
        return name, stream.getvalue()
