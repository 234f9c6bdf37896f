"""Indicators that tell rising transmission from rising reporting (O'Dea and Drake)."""

import functools
import math
import warnings
from numbers import Real
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from jaxur.bdi.ensemble import Ensemble, Windows, trend_table
from jaxur.bdi.windows import (
    DEPENDS_ON_REPORTING,
    INDICATORS,
    block_weights,
    block_widening,
    estimate,
    line_fit,
    widen,
    with_width,
)
from jaxur.data import as_panel
from jaxur.data.screening import screened
from jaxur.engine.running.chunks import widened
from jaxur.engine.running.keys import Stream, key_data
from jaxur.engine.running.programs import from_host
from jaxur.engine.running.threads import in_parallel, meanwhile
from jaxur.engine.storage.archive import Kind
from jaxur.engine.storage.kinds import announce
from jaxur.errors import InputError, JaxurWarning, tail_probability, whole_number
from jaxur.plotting.figures import plotted
from jaxur.presentation.sheets.sheet import Sheet
from jaxur.results.saving import Saveable
from jaxur.results.tables import tidy

REPORTING_NOTE = (
    "The mean, variance, coefficient of variation and autocorrelation depend on the reporting probability. "
    "The second factorial moment and the decay rate do not."
)
NOISE_NOTE = "One series alone is too noisy to show a change in transmission: judge by an ensemble of many."
_SHORTEST_WINDOW = 8
_CELLS_A_BLOCK, _CELLS_A_CALL = 2**14, 2**17
_WORTH_COMPILING = 2**21


class Indicators(Saveable, pd.DataFrame):
    """A row for each series and window: series, time (the window's last period), the indicators, and all_zero.

    The methods below work on the whole panel. A selection from this table is a plain DataFrame, without them.
    """

    _metadata: ClassVar[list[str]] = ["_windows"]
    _windows: Windows

    @property
    def notes(self) -> list[str]:
        """What a reader of these figures must know."""
        zero, empty = self._windows.all_zero, np.isnan(self._windows.estimates[0])
        notes = [REPORTING_NOTE, NOISE_NOTE]
        if zero.any():
            notes.append(
                f"{zero.sum():,} of {zero.size:,} windows hold only zeros. They count towards the mean and variance, "
                "and are left out of the other indicators. Too few cases give no interval and no direction."
            )
        if empty.any():
            notes.append(f"{empty.sum():,} windows with under {self._windows.least} observed periods are left out.")
        return notes

    def ensemble(self, level: float = 0.95, *, replicates: int = 300, seed: int = 0) -> pd.DataFrame:
        """Each indicator over all series, with a pointwise band from a bootstrap of whole series.

        indicator, time, estimate, lower, upper, series_used, all_zero, depends_on_reporting. It is the mean of the
        series' estimates, except for the decay rate, which is fitted to their pooled variogram.
        """
        return Ensemble(self._windows, level, replicates, seed).table()

    def ensemble_trend(self, level: float = 0.95, *, replicates: int = 300, seed: int = 0) -> pd.DataFrame:
        """indicator, slope (a period), lower, upper, direction, depends_on_reporting.

        The interval comes from a bootstrap of whole series, which keeps the overlap of their windows.
        """
        return Ensemble(self._windows, level, replicates, seed).trend()

    def distance(
        self,
        level: float = 0.95,
        *,
        last: int | None = None,
        period: float = 1.0,
        lags: int | None = None,
        replicates: int = 1000,
        seed: int = 0,
    ) -> pd.DataFrame:
        """The distance to the epidemic threshold, η − λ, in one row: start, end, series, distance, lower, upper.

        It is taken as constant over the `last` periods, by default all. `period` is a period's length in the unit
        of time wanted. A `lower` of 0 means that the threshold is not ruled out, and a distance of NaN, or an
        infinite `upper`, that there is too little autocorrelation to tell.
        """
        if not (isinstance(period, Real) and 0 < period < math.inf):
            raise InputError(f"period is {period!r}; it must be a positive length of time.")
        length = len(self._windows.panel.calendar)
        span = length if last is None else min(whole_number("last", last, _SHORTEST_WINDOW), length)
        if lags is not None and whole_number("lags", lags, 3) >= span:
            raise InputError(f"lags is {lags}, but must be below the {span} periods that are used.")
        return Ensemble(self._windows, level, replicates, seed).distance(span, lags, period)

    def bands(
        self, level: float = 0.95, *, replicates: int = 200, block: int | None = None, seed: int = 0
    ) -> pd.DataFrame:
        """Each series' own pointwise bands: series, indicator, time, estimate, lower, upper, depends_on_reporting.

        They come from a bootstrap that weights runs of `block` periods, by default a fifth of the window, and are
        widened for the autocorrelation that outlasts a run.
        """
        windows, tail = self._windows, tail_probability(level)
        block = max(windows.width // 5, 2) if block is None else whole_number("block", block)
        shape = whole_number("replicates", replicates, 20), len(windows.panel.calendar)
        weights = block_weights(np.random.default_rng(key_data(seed, Stream.BANDS)[0]), *shape, block)
        estimates = windows.estimates.swapaxes(0, 1)
        ends = np.empty((2, *estimates.shape))
        for row, counts in enumerate(windows.panel.values):
            draws = np.sort(estimate(windows.width, False, counts[None], windows.least, weights), axis=1)
            defined = np.isfinite(draws).sum(axis=1, keepdims=True)
            for end, share in zip(ends, (tail, 1 - tail), strict=True):
                end[row] = np.take_along_axis(draws, np.rint(share * (defined - 1)).astype(int), axis=1)[:, 0]
            if np.isfinite(estimates[row, 0]).any():
                ends[:, row] = widen(estimates[row], ends[:, row], block_widening(counts, windows.width, block, tail))
        constant = estimates[:, [INDICATORS.index("variance")]] == 0
        lower, upper = with_width(*np.where(np.isnan(estimates) | constant, np.nan, ends))
        mean = INDICATORS.index("mean")
        for end, limit in zip((lower, upper), _poisson_limits(estimates[:, mean], windows.width, tail), strict=True):
            end[:, mean] = np.where(np.isnan(end[:, mean]), limit, end[:, mean])
        axes = {"series": windows.panel.names, "indicator": list(INDICATORS), "time": windows.times}
        depends = np.array(list(DEPENDS_ON_REPORTING.values()))[:, None]
        return tidy(axes, estimate=estimates, lower=lower, upper=upper, depends_on_reporting=depends)

    def trend(self, level: float = 0.95) -> pd.DataFrame:
        """For each series: series, indicator, slope (a period), lower, upper, direction, depends_on_reporting, windows.

        The line is fitted to windows that do not overlap, counted back from the last. An interval needs three of them.
        """
        from scipy.special import stdtrit

        windows = self._windows
        apart = windows.estimates.swapaxes(0, 1)[..., :: -windows.width]
        slope, error, count = line_fit(-windows.width * np.arange(apart.shape[-1]), apart)
        half = error * stdtrit(np.maximum(count - 2, 1), 1 - tail_probability(level))
        return trend_table({"series": windows.panel.names}, slope, slope - half, slope + half).assign(
            windows=count.ravel()
        )

    @plotted
    def plot(self, series: Any = None, level: float = 0.95, *, replicates: int | None = None, seed: int = 0) -> Sheet:
        """The ensemble, or the one `series` that is named, with its bands."""
        from jaxur.bdi.plots import plot_ensemble, plot_one_series

        windows = self._windows
        if series is None and len(windows.panel) > 1:
            ensemble = Ensemble(windows, level, replicates or 300, seed)
            return plot_ensemble(ensemble.table(), ensemble.trend(), windows, level)
        panel = windows.panel if series is None else windows.panel[series]
        if len(panel) > 1:
            raise InputError("Name one series to plot, or none for the ensemble.")
        one = indicators(panel, windows.width, min_observed=windows.least)
        return plot_one_series(
            one.bands(level, replicates=replicates or 200, seed=seed), one.trend(level), one._windows, level
        )

    def __repr__(self) -> str:
        return "\n".join([super().__repr__(), *self.notes])

    def _repr_html_(self) -> str | None:
        table = super()._repr_html_()
        return table and table + "".join(f"<p>{note}</p>" for note in self.notes)


def _poisson_limits(mean: np.ndarray, periods: int, tail: float) -> tuple[np.ndarray, np.ndarray]:
    """Garwood's interval, for windows whose counts show no noise of their own."""
    from scipy.special import gammaincinv

    total = mean * periods
    return np.where(total == 0, 0.0, gammaincinv(total, tail)) / periods, gammaincinv(total + 1, 1 - tail) / periods


def indicators(data: Any, window: int = 52, *, min_observed: int | None = None) -> Indicators:
    """Estimate indicators of an approaching epidemic in a moving window, from the first full window on.

    Args:
        data: Counts, in any form that `fit` takes.
        window: How many periods each estimate uses. They end at its time.
        min_observed: How many of them must not be missing. By default, three quarters.

    Returns:
        A DataFrame with a row for each series and time, and a column for each indicator. It also offers `ensemble`,
        `ensemble_trend`, `distance`, `bands`, `trend`, `plot` and `notes`.

    Example:
        >>> table = jaxur.indicators([8, 11, 15, 22, 19, 26, 17, 12, 14, 9, 6, 9] * 5, window=48)
        >>> len(table), round(float(table["mean"].iloc[-1]), 1)
        (13, 14.0)
    """
    panel = as_panel(data)
    panel.require_counts()
    window, length = whole_number("window", window, _SHORTEST_WINDOW), len(panel.calendar)
    if window > length:
        raise InputError(f"window is {window}, but the series have only {length} periods. Use a shorter window.")
    least = math.ceil(0.75 * window) if min_observed is None else whole_number("min_observed", min_observed, 4)
    if least > window:
        raise InputError(f"min_observed is {least}, which is more than the window of {window} periods.")

    # The screening holds Python's lock and the kernel does not, so they run side by side. It changes few series.
    as_read = panel.values
    finished = meanwhile(functools.partial(_estimates, as_read, window, least))
    names, times = panel.names, panel.times[window - 1 :]
    labelled = meanwhile(lambda: {"series": names.repeat(len(times)), "time": np.tile(times, len(names))})
    panel = screened(panel, in_parallel)
    estimates = finished()
    if panel.values is not as_read:
        changed = (panel.values.view(np.int64) != as_read.view(np.int64)).any(axis=1)  # NaN equals NaN in bits
        estimates[:, changed] = _estimates(panel.values[changed], window, least)
    windows = Windows(panel, window, least, estimates)
    if np.isnan(estimates[0]).all():
        warnings.warn(f"No window has {least} observed periods. Lower min_observed, or the window.", JaxurWarning, 2)

    columns = dict(zip(INDICATORS, estimates.reshape(len(INDICATORS), -1), strict=True))
    table = Indicators(labelled() | columns | {"all_zero": windows.all_zero.ravel()}, copy=False)
    table._windows = windows
    table.attrs = {"depends_on_reporting": dict(DEPENDS_ON_REPORTING), "notes": table.notes}
    return table


def _estimates(values: np.ndarray, window: int, least: int) -> np.ndarray:
    """(indicator, series, window), in blocks that stay in the cache."""
    series, length = values.shape
    estimates, size = np.empty((len(INDICATORS), series, length - window + 1)), max(_CELLS_A_BLOCK // length, 1)
    kernel = estimate
    if values.size >= _WORTH_COMPILING:
        kernel, size = from_host(estimate, static=2), min(widened(max(_CELLS_A_CALL // length, 1), series), series)

    def fill(start: int) -> None:
        rows = slice(max(min(start, series - size), 0), start + size)  # the last block overlaps, to keep the shape
        found = kernel(window, not np.isnan(values[rows]).any(), values[rows], least)
        estimates[:, start : start + size] = found[:, start - rows.start :]

    list(in_parallel(fill, range(0, series, size)))
    return estimates


def _build_indicators(table: pd.DataFrame, windows: Windows) -> Indicators:
    built = Indicators(table)
    built._windows, built.attrs = windows, table.attrs
    return built


announce(
    Kind("indicators", Indicators, lambda table: {"table": table.iloc[:], "windows": table._windows}, _build_indicators)
)
