"""The flags of the weekly routine: start from the last fit, and list what is unusual."""

import functools
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from jaxur.errors import InputError
from jaxur.presentation import journal
from jaxur.presentation.values import flag

if TYPE_CHECKING:
    from jaxur.model import Model
    from jaxur.presentation.analysis import Analysis
    from jaxur.results.fit import Fit

_FDR = 0.05
_flag = functools.partial(flag, "Weekly routine")


@dataclass(frozen=True)
class RoutineOptions:
    update: Annotated[
        Path | None, _flag("Start from the fit that --save wrote last time.", metavar="FILE.jaxur", show_default=False)
    ] = None
    alerts: Annotated[bool, _flag("List the reports above their predictive limit.", "--alerts")] = False
    alert_periods: Annotated[
        int | None, _flag("Judge the last N periods.", metavar="N", min=1, show_default="1, or all since --update")
    ] = None
    fdr: Annotated[float | None, _flag("The expected share of false alerts.", metavar="P", show_default=str(_FDR))] = (
        None
    )

    def earlier_fit(self, model: "Model") -> "Fit | None":
        """The fit that --update names. This also refuses an --fdr that would fail only after the work is done."""
        from jaxur.loading import load
        from jaxur.results.fit import Fit

        if self.fdr is not None and not 0 < self.fdr < 1:
            raise InputError(f"--fdr is {self.fdr:g}, but must lie between 0 and 1, such as 0.05.")
        if self.update is None:
            return None
        earlier = load(self.update)
        if not isinstance(earlier, Fit):
            raise InputError(f"{self.update} holds no fit. --update needs a file from `jaxur fit ... --save`.")
        saved, wanted = ([parameter.name for parameter in each.parameters()] for each in (earlier.model, model))
        if saved != wanted:
            raise InputError(
                f"The model in {self.update} has the parameters {', '.join(saved)}, but these flags give "
                f"{', '.join(wanted)}. Repeat the flags of that fit, or leave out --update."
            )
        journal.say(f"Starting from {self.update}, a fit to {earlier.panel.calendar.describe()}.")
        return earlier

    def parts(self, fit: "Fit", earlier: "Fit | None", seed: int) -> list["Analysis"]:
        from jaxur.cli.analyses.alerts import alerts_analysis
        from jaxur.inference.newer_data import periods_added

        if not (self.alerts or self.alert_periods or self.fdr) or not fit.succeeded.any():
            return []
        added = 1 if earlier is None else max(periods_added(earlier.panel, fit.panel), 1)
        return [alerts_analysis(fit, self.alert_periods or added, self.fdr or _FDR, seed)]
