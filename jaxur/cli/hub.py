"""The flags for a forecast hub's file."""

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from jaxur.errors import InputError
from jaxur.presentation.values import flag, named

if TYPE_CHECKING:
    from jaxur.data import Panel, Triangle
    from jaxur.results.fit import Fit
    from jaxur.results.hubs.hub import Hub
    from jaxur.results.hubs.predictions import Predicted
    from jaxur.results.posterior import Posterior

_flag = functools.partial(flag, "Forecast hub")
_USUAL_DRAWS = 1000


@dataclass(frozen=True)
class HubOptions:
    hub: Annotated[Path | None, _flag("Write a file by this hub's rules, in --out or here.", metavar="tasks.json")] = (
        None
    )
    hub_model: Annotated[str | None, _flag("Your model's name at the hub.", metavar="TEAM-MODEL")] = None
    hub_target: Annotated[
        list[str] | None, _flag("Only this target; 'all' forecasts to the season's end. Repeatable.", metavar="NAME")
    ] = None
    hub_date: Annotated[str | None, _flag("The round. By default the next after the data.", metavar="DATE")] = None
    hub_zero: Annotated[str | None, _flag("The end of horizon 0, if not the round's date.", metavar="DATE")] = None
    hub_type: Annotated[list[str] | None, _flag("quantile, sample, mean, median or cdf.", metavar="TYPE")] = None
    hub_location: Annotated[
        list[str] | None, _flag("A series' code; or a CSV file of names and codes. Repeatable.", metavar="NAME=CODE")
    ] = None
    hub_population: Annotated[
        list[str] | None, _flag("For rates: a series' people; or one number, or a CSV file.", metavar="NAME=N")
    ] = None
    hub_task: Annotated[list[str] | None, _flag("Another task id's value. Repeatable.", metavar="ID=VALUE")] = None

    def check(self, inputs: Sequence[Path]) -> None:
        if self.hub is None and (given := [name for name, value in vars(self).items() if value]):
            raise InputError(f"--{given[0].replace('_', '-')} needs --hub, with the hub's tasks.json.")

    def horizon(self, data: "Panel | Triangle") -> int:
        """How many periods the hub wants after the last one with a count, or 0 without a hub."""
        return self._hub.horizon(_until_the_last_count(data)) if self.hub else 0

    def draws(self) -> int:
        return max(_USUAL_DRAWS, self._hub._fewest_draws if self.hub else 0)

    def submission(
        self, result: "Predicted | Fit | Posterior", horizon: int, nowcast: "Predicted | None" = None, **options: Any
    ) -> Callable[[], list[tuple[str, bytes]]] | None:
        """`result` has draws, or else is a fit whose forecast takes the `options` and follows any `nowcast`."""

        def files() -> list[tuple[str, bytes]]:
            from jaxur.results.hubs.predictions import Predicted

            hub = self._hub
            if isinstance(result, Predicted):
                return hub._files(result)
            forecast = result.forecast_draws(max(horizon, 1), draws=self.draws(), **options)
            return hub._files(forecast) if nowcast is None else hub._files(nowcast, forecast)

        return files if self.hub else None

    @property
    def _hub(self) -> "Hub":
        from jaxur.results.hubs.hub import Hub

        population = _one_or_each(self.hub_population, "--hub-population", "Berlin=3700000")
        return Hub(
            str(self.hub),
            *filter(None, [self.hub_model]),
            target=self.hub_target,
            reference_date=self.hub_date,
            horizon_zero=self.hub_zero,
            locations=_one_or_each(self.hub_location, "--hub-location", "Berlin=DE3"),
            population=float(population) if isinstance(population, str) and population.isdecimal() else population,
            task_ids=named(self.hub_task, "--hub-task", "age_group=00+"),
            output_types=[kind.strip() for kinds in self.hub_type or () for kind in kinds.split(",")],
        )


def _one_or_each(given: Sequence[str] | None, flag: str, example: str) -> Any:
    return given[0] if given and len(given) == 1 and "=" not in given[0] else named(given, flag, example)


def _until_the_last_count(data: "Panel | Triangle") -> "Panel | Triangle":
    """Rows without counts at the end of a file hold the future of its covariates."""
    import numpy as np

    from jaxur.data import Panel

    if not isinstance(data, Panel) or not data.covariates or not data.calendar.unit:
        return data
    counted = np.flatnonzero(~np.isnan(data.values).all(axis=0))
    return data.between(end=data.calendar.first_days(counted[-1])[()]) if counted.size else data
