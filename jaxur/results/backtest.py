"""The scores of forecasts made on past dates, and what all backtests share."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Literal, TypeVar

import pandas as pd

from jaxur.engine.storage.archive import Kind
from jaxur.engine.storage.archive_pandas import build_frame, frame_parts
from jaxur.engine.storage.kinds import announce
from jaxur.errors import InputError
from jaxur.plotting.figures import plotted, sheet_of
from jaxur.presentation.sheets.sheet import Sheet
from jaxur.results.saving import Saveable
from jaxur.results.scoring import pit_histogram

AModel = TypeVar("AModel")
BASELINE = "baseline"
GROUPS = ("model", "series", "now", "time", "horizon")
SCORES = ["log_score", "wis", "log_wis", "crps", "bias", "coverage_50", "coverage_95"]
GLOSSARY = {
    "log_score": "minus the log of the probability that the forecast gave to the report; lower is better",
    "wis": "weighted interval score, in cases: an absolute error that also judges the intervals",
    "relative_wis": "the WIS as a share of the baseline's; below 1 beats it",
    "log_wis": "the WIS of log(1 + count), so that quiet periods weigh as much as busy ones",
    "crps": "continuous ranked probability score, in cases",
    "bias": "from −1, always too low, to 1, always too high",
    "coverage_50": "the share of reports inside the 50% interval",
    "coverage_95": "the share of reports inside the 95% interval",
}


class ForecastBacktest(Saveable, pd.DataFrame):
    """The table of `jaxur.backtest` for a panel. `predictions` has a row for each forecast behind it.

    A selection from the table is a plain DataFrame.
    """

    _metadata = ["predictions"]  # noqa: RUF012
    predictions: pd.DataFrame

    @classmethod
    def of(cls, predictions: pd.DataFrame, by: str | Sequence[str] | None) -> "ForecastBacktest":
        return _with_predictions(predictions if by is None else _mean_scores(predictions, by), predictions)

    def summary(self, by: str | Sequence[str] = ("model", "horizon")) -> pd.DataFrame:
        """The mean scores for other groups, among model, series, now, time and horizon."""
        return _mean_scores(self.predictions, by)

    def pit(self, bins: int = 10) -> pd.DataFrame:
        """The histogram of the probability integral transform: model, lower, upper, density. It should be flat at 1."""
        tables = [
            pit_histogram({"model": [model]}, rows[["pit_lower", "pit_upper"]].to_numpy().T[:, None], bins)
            for model, rows in self.predictions.groupby("model", sort=False)
        ]
        return pd.concat(tables, ignore_index=True)

    @plotted
    def plot(self, kind: Literal["scores", "pit"] = "scores") -> Sheet:
        if kind not in ("scores", "pit"):
            raise InputError(f"kind is {kind!r}; it must be 'scores' or 'pit'.")
        return sheet_of(self.plot_scores if kind == "scores" else self.plot_pit)()

    @plotted
    def plot_scores(self) -> Sheet:
        """The scores by horizon, with a line for each model."""
        from jaxur.plotting.backtest import plot_scores

        return plot_scores(self.summary(), ("wis", "log_score", "bias", "coverage_95"))

    @plotted
    def plot_pit(self, bins: int = 10) -> Sheet:
        from jaxur.plotting.backtest import plot_pit

        return plot_pit(self.pit(bins))


def checked_groups(by: str | Sequence[str] | None) -> list[str] | None:
    groups = None if by is None else [by] if isinstance(by, str) else list(by)
    if groups is not None and not (groups and set(groups) <= set(GROUPS)):
        raise InputError(f"by is {by!r}; it must be None or name some of {', '.join(GROUPS)}.")
    return groups


def named_models(models: AModel | Iterable[AModel] | Mapping[str, AModel]) -> dict[str, AModel]:
    """From one model, or a list or dict of them. Models without a name get that of their class."""
    if isinstance(models, Mapping):
        return dict(models)
    listed: list = list(models) if isinstance(models, list | tuple) else [models]
    kinds = [type(model).__name__ for model in listed]
    names = [kind if kinds.count(kind) == 1 else f"{kind} {kinds[: i + 1].count(kind)}" for i, kind in enumerate(kinds)]
    return dict(zip(names, listed, strict=True))


def _mean_scores(predictions: pd.DataFrame, by: str | Sequence[str]) -> pd.DataFrame:
    """`relative_wis` divides by the baseline's WIS on the same forecasts, so that a failure gains a model nothing."""
    case = ["series", "now", "horizon"]
    baseline = predictions.loc[predictions["model"] == BASELINE].set_index(case)["wis"].rename("against")
    rows = predictions.join(baseline, on=case)
    paired = rows["wis"].notna() & rows["against"].notna()
    rows = rows.assign(own=rows["wis"].where(paired), against=rows["against"].where(paired), failed=rows["wis"].isna())
    groups = rows.groupby(checked_groups(by), sort=False)
    table = groups[SCORES].mean().assign(scored=groups["wis"].count(), failed=groups["failed"].sum())
    table.insert(2, "relative_wis", groups["own"].sum() / groups["against"].sum())
    return table.reset_index()


def _with_predictions(table: pd.DataFrame, predictions: pd.DataFrame) -> ForecastBacktest:
    result = ForecastBacktest(table)
    result.predictions = predictions
    return result


announce(
    Kind(
        "forecast backtest",
        ForecastBacktest,
        lambda result: frame_parts(result) | {"predictions": result.predictions},
        lambda predictions, **parts: _with_predictions(build_frame(**parts), predictions),
    )
)
