"""The flags for a forecast hub's file."""

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from jaxur.errors import InputError
from jaxur.presentation.values import flag, named

if TYPE_CHECKING:
    from jaxur.results.hubs.hub import Hub

_flag = functools.partial(flag, "Forecast hub")
_USUAL_DRAWS = 1000


@dataclass(frozen=True)
class HubOptions:
    hub: Annotated[Path | None, _flag("Write a file by this hub's rules, in --out or here.", metavar="tasks.json")] = (
        None
    )
    hub_model: Annotated[str | None, _flag("Your model's name at the hub.", metavar="TEAM-MODEL")] = None
    hub_target: Annotated[str | None, _flag("The target, if the hub has several.", metavar="NAME")] = None
    hub_date: Annotated[str | None, _flag("The round. By default the next after the data.", metavar="DATE")] = None
    hub_zero: Annotated[str | None, _flag("The end of horizon 0, if not the round's date.", metavar="DATE")] = None
    hub_type: Annotated[list[str] | None, _flag("quantile, sample, mean, median or cdf.", metavar="TYPE")] = None
    hub_location: Annotated[
        list[str] | None, _flag("A series' code; or a CSV file of names and codes. Repeatable.", metavar="NAME=CODE")
    ] = None
    hub_task: Annotated[list[str] | None, _flag("Another task id's value. Repeatable.", metavar="ID=VALUE")] = None

    def check(self, inputs: Sequence[Path]) -> None:
        if self.hub is None and (given := [name for name, value in vars(self).items() if value]):
            raise InputError(f"--{given[0].replace('_', '-')} needs --hub, with the hub's tasks.json.")

    def horizon(self, data: Any) -> int:
        """How many periods the hub wants after the last one with a count, or 0 without a hub."""
        return self._hub.horizon(_until_the_last_count(data)) if self.hub else 0

    def submission(
        self, result: Any, horizon: int, nowcast: Any = None, **options: Any
    ) -> Callable[[], tuple[str, bytes]] | None:
        """`result` is a nowcast, or else a fit whose forecast takes the `options` and follows any `nowcast`."""

        def file() -> tuple[str, bytes]:
            hub = self._hub
            if not hasattr(result, "forecast_draws"):
                return hub._file(result)
            forecast = result.forecast_draws(max(horizon, 1), draws=max(_USUAL_DRAWS, hub._fewest_draws), **options)
            return hub._file(forecast) if nowcast is None else hub._file(nowcast, forecast)

        return file if self.hub else None

    @property
    def _hub(self) -> "Hub":
        from jaxur.results.hubs.hub import Hub

        places = self.hub_location or []
        in_a_file = len(places) == 1 and "=" not in places[0]
        return Hub(
            str(self.hub),
            *filter(None, [self.hub_model]),
            target=self.hub_target,
            reference_date=self.hub_date,
            horizon_zero=self.hub_zero,
            locations=places[0] if in_a_file else named(places, "--hub-location", "Berlin=DE3"),
            task_ids=named(self.hub_task, "--hub-task", "age_group=00+"),
            output_types=[kind.strip() for kinds in self.hub_type or () for kind in kinds.split(",")],
        )


def _until_the_last_count(data: Any) -> Any:
    """Rows without counts at the end of a file hold the future of its covariates."""
    import numpy as np

    from jaxur.data import Panel

    if not isinstance(data, Panel) or not data.covariates or not data.calendar.unit:
        return data
    counted = np.flatnonzero(~np.isnan(data.values).all(axis=0))
    return data.between(end=data.calendar.first_days(counted[-1])[()]) if counted.size else data
