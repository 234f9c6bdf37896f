"""The family's flags, and what a command says about its results."""

import functools
from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, Any, Literal, cast

from jaxur.errors import InputError
from jaxur.presentation.analysis import Findings
from jaxur.presentation.journal import say
from jaxur.presentation.values import flag

if TYPE_CHECKING:
    from jaxur.arma.model import MisreportedARMA
    from jaxur.arma.results import ArmaFit
    from jaxur.data import Panel
    from jaxur.model import Model


_flag = functools.partial(flag, "Model")


@dataclass(frozen=True)
class Options:
    p: Annotated[int, _flag("The order of the autoregression.", "--p", "-p")] = 1
    r: Annotated[int, _flag("The order of the moving average.", "--r", "-r")] = 0
    select: Annotated[
        Literal["aic", "bic"] | None, _flag("Choose the orders, up to --p and --r, that suit all series best.")
    ] = None
    direction: Annotated[Literal["under", "over"], _flag("Whether misreported points are too low or too high.")] = (
        "under"
    )
    mean: Annotated[str, _flag("The formula of the true series' mean.", metavar="FORMULA")] = "~ 1"
    season: Annotated[float | None, _flag("Add a season of this many periods to the mean.", metavar="PERIOD")] = None
    harmonics: Annotated[int, _flag("Pairs of waves in that season.")] = 1
    resolution: Annotated[
        str | None,
        _flag("Values are rounded to this step: 1 for counts, or auto. Needed if there are zeros.", metavar="STEP"),
    ] = None
    mixture: Annotated[
        int | None,
        _flag(
            "Beside a fit, run the authors' mixture estimator with this many bootstrap replicates, or 0.", metavar="N"
        ),
    ] = None

    def model(self, data: "Panel | None") -> "Model":
        from jaxur.arma import MisreportedARMA

        season = "" if self.season is None else f" + season({self.season:g}, {self.harmonics})"
        settings: dict[str, Any] = {
            "direction": self.direction,
            "mean": self.mean + season,
            "resolution": self._resolution(),
        }
        return MisreportedARMA(*self._orders(data, settings), **settings)

    def assumptions(self, fit: "ArmaFit") -> list[str]:
        model = cast("MisreportedARMA", fit.model)
        return [
            f"The true series is a stationary Gaussian ARMA({model.p}, {model.r}) about its mean. Skewness or "
            "outliers in it can pass for misreporting, so look at the residuals.",
            f"Each point is {self.direction}-reported with the probability omega, whatever its value and neighbours, "
            "and always by the same factor q. Misreporting that affects every point alike cannot be seen.",
        ]

    def findings(self, fit: "ArmaFit", level: float, seed: int) -> Findings:
        estimates = fit.estimates
        share, found = 1 - estimates["omega"] * (1 - estimates["q"]), estimates["omega"] > 0
        sentences, columns = [], {"reported share": share.to_numpy()}
        if found.any():
            low, high = (f"{100 * value:.0f}%" for value in (share[found].min(), share[found].max()))
            sentences.append(
                f"{found.sum():,} of {fit.succeeded.sum():,} series show misreporting. Their reports add up to "
                f"{low if low == high else f'{low} to {high}'} of the true total."
            )
        elif fit.succeeded.all():
            sentences.append("No series shows a sign of misreporting.")
        elif fit.succeeded.any():
            sentences.append(
                f"The {fit.succeeded.sum():,} series that could be fitted show no sign of misreporting. "
                f"Nothing is known of the other {(~fit.succeeded).sum():,}."
            )
        tables: dict[str, Any] = {"misreporting": fit.misreporting, "autocorrelation": fit.autocorrelation}
        if self.mixture is not None:
            from jaxur.arma.mixture_fit import fit_mixture

            model = cast("MisreportedARMA", fit.model)
            other = fit_mixture(model, fit.panel, replicates=self.mixture, seed=seed)
            columns |= {f"mixture {name}": other.estimates[name].to_numpy() for name in ("omega", "q")}
            tables["mixture"] = functools.partial(other.summary, level)
        return Findings(sentences, columns, tables, ("misreporting", "reconstruction", "autocorrelation"))

    def _orders(self, data: "Panel | None", settings: dict[str, Any]) -> tuple[int, int]:
        if self.select is None:
            return self.p, self.r
        if data is None:
            raise InputError("--select needs data to choose by. Give the orders with --p and --r.")
        from jaxur.arma.order import select_order

        table = select_order(data, self.p, self.r, criterion=self.select, **settings).table
        scores = table.groupby(["p", "r"])[self.select].agg(["count", "sum"])
        p, r = scores.loc[scores["count"] == scores["count"].max(), "sum"].idxmin()
        say(f"{self.select.upper()}, summed over the series, chose p = {p} and r = {r}.")
        return p, r

    def _resolution(self) -> Any:
        try:
            return self.resolution if self.resolution in (None, "auto") else float(str(self.resolution))
        except ValueError:
            raise InputError(f"--resolution is {self.resolution!r}. Give a step such as 1 or 0.01, or auto.") from None
