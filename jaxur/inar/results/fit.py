"""The result of fitting an INAR hidden Markov model."""

from typing import Any

from jaxur.inar.fitting.verdicts import Verdicts
from jaxur.inar.results.predictions import Predictions
from jaxur.inar.results.totals import Totals
from jaxur.plotting.figures import plotted, sheet_of
from jaxur.presentation.sheets.sheet import MOST_SERIES, Sheet

_MOST_CHECKED = 8


class InarFit(Verdicts, Totals, Predictions):
    @plotted
    def plot(self, kind: str = "fit", level: float = 0.95, **options: Any) -> Sheet:
        """Besides the usual kinds: "pseudo_residuals", and "rolling_forecast" with the options of that method."""
        from jaxur.inar.plots import plot_predictions, plot_pseudo_residuals, plot_true_counts

        rows = self._fitted_rows
        if kind not in ("reconstruction", "pseudo_residuals", "rolling_forecast") or not rows.size:
            return sheet_of(super().plot)(kind, level=level, **options)
        names = self.panel.names[rows]
        shown: Any = self.take(rows[: _MOST_CHECKED if kind == "pseudo_residuals" else MOST_SERIES])
        if kind == "reconstruction":
            return plot_true_counts(names, shown.reconstruct(level, **options), level)
        if kind == "pseudo_residuals":
            correlations = shown.residual_autocorrelation(kind="pseudo", **options)
            return plot_pseudo_residuals(names, shown.pseudo_residuals().dropna(), correlations)
        return plot_predictions(names, shown.rolling_forecast(level=level, **{"periods": 14} | options), level=level)
