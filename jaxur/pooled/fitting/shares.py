"""Each series' share of the common curve, and one regression for how all shares change."""

import numpy as np

from jaxur.pooled.fitting import tuning
from jaxur.pooled.fitting.regression import Cells, Rate, Regression, Terms, regress
from jaxur.pooled.fitting.smoothing import blurred, fading_mean, fading_sum, lagged, other_years

_GOLDEN_RATIO = 1.6180339887


class Shares:
    """Of the series `counts` (series, time) in a `curve` without gaps, which is made of `among` series."""

    def __init__(self, counts: np.ndarray, curve: np.ndarray, among: int, cycle: float | None) -> None:
        self.counts, self.curve, self.cycle = counts[:, -tuning.SHARE_HISTORY :], curve[-tuning.SHARE_HISTORY :], cycle
        self.seen, known = ~np.isnan(self.counts), np.nan_to_num(self.counts)
        exposure = self.seen * self.curve
        self.usual = usual = (fading_sum(known, tuning.SHARE_HALF_LIFE) + 0.5) / (
            fading_sum(exposure, tuning.SHARE_HALF_LIFE) + 0.5 * among
        )
        sums = [(known, exposure), *((fading_sum(known, life), fading_sum(exposure, life)) for life in (1, 3, 8))]
        last, short, medium, long = (
            np.log((y + tuning.SHARE_PRIOR_CASES) / (usual * x + tuning.SHARE_PRIOR_CASES)) for y, x in sums
        )
        last = np.maximum(last, short - tuning.DEEPEST_DROP)
        # In a gap, what was last known stands.
        latest = np.maximum.accumulate(self.seen * np.arange(len(self.curve)), axis=1)
        last, short, medium, long = (np.take_along_axis(x, latest, axis=1) for x in (last, short, medium, long))
        self.stale = np.arange(len(self.curve)) - latest
        logs = np.log(fading_mean(self.curve, 1) + 1 + 0.01 * self.curve.max())
        growth, size = (logs - lagged(logs, 2)) / 2, np.log(usual * among)
        typical = usual * np.exp(short) * fading_mean(self.curve, 1)
        noise = 1 / (1 + typical / 30)
        moves = {
            "recent": (short, 0.8),
            "latest": (last - short, 0.3),
            "trend": (short - medium, 0.0),
            "slow_trend": (medium - long, 0.0),
            "step": (last - lagged(last), 0.0),
        }
        self.terms = Terms.of(
            moves
            | {f"{name}_if_small": (column * (noise - 0.5), 0.0) for name, (column, _) in moves.items()}
            | {
                "recent_in_growth": (3 * short * growth, 0.0),
                "trend_in_growth": (3 * (short - medium) * growth, 0.0),
                "size_in_growth": ((size - 0.5) * growth, 0.0),
                "size": (0.1 * size, 0.0),
                "drift": (0.3, 0.0),
                "drift_if_small": (0.3 * noise, 0.0),
                "season_ahead": (0.0, 0.0),
                "season_now": (0.0, 0.0),
            }
        )
        self.spread_terms = Terms.of(
            {
                "intercept": (2.0, np.log(0.14) / 2),
                "volatility": (self._volatility(known, lagged(usual * np.exp(short)) * exposure), 0.5),
                "size": (0.3 * np.log((typical + 1) / 30), -0.1),
                "speed": (3 * np.abs(growth), 0.0),
            }
        )
        self.departures = None
        if cycle is not None and len(self.curve) > cycle + 8:
            cases, expected = (5 * blurred(x, max(cycle / 26, 0.7)) + 10 for x in (known, usual[:, -1:] * exposure))
            self.departures = np.log(cases / expected)

    def regression(self, horizon: int) -> Regression:
        """Given where the curve went, which has its own error."""
        length, series = len(self.curve), len(self.counts)
        rows, periods = np.nonzero(self.seen[:, 2:-horizon] & self.seen[:, 2 + horizon :])
        periods += 2
        base = self.usual[rows, periods] * self.curve[periods + horizon]
        telling = np.flatnonzero(base > tuning.FEWEST_EXPECTED)
        part = min(tuning.MOST_CASES / max(len(telling), 1), 1)
        kept = telling[np.arange(len(telling)) * _GOLDEN_RATIO % 1 < part]
        rows, periods, base = rows[kept], periods[kept], base[kept]
        weights = (
            0.5 ** ((length / 2 - periods) / tuning.SHARE_HALF_LIFE)
            * min(tuning.INDEPENDENT / series, 1)
            / horizon
            / part
        )
        terms = self._terms(horizon, (rows, periods))
        return regress(self.counts[rows, periods + horizon], base, weights, *terms, tuning.SHARE_FREEDOM)

    def predict(self, regression: Regression, horizon: int, periods: int | slice = slice(None)) -> Rate:
        """From each of the `periods`, the shares `horizon` periods later."""
        cells = np.s_[:, periods]
        median, spread = regression.predict(self.usual[cells], *self._terms(horizon, cells))
        return Rate(median, spread * np.sqrt(1 + np.minimum(self.stale[cells], 8) / horizon))

    def _terms(self, horizon: int, cells: Cells) -> tuple[Terms, Terms]:
        columns, prior = self.terms.columns[cells].copy(), self.spread_terms.prior.copy()
        prior[0] += np.log(min(horizon, 12)) / 4
        if self.departures is not None and self.cycle is not None:
            sums, years = other_years(self.departures, self.cycle, (0, horizon))
            now, ahead = (part[cells] for part in sums / (years + 1))
            columns[..., -2], columns[..., -1] = ahead - now, now
        return self.terms._replace(columns=columns), self.spread_terms.rows(cells)._replace(prior=prior)

    def _volatility(self, counts: np.ndarray, expected: np.ndarray) -> np.ndarray:
        """The log of each share's recent errors over the usual ones, beyond the noise of counting."""
        noise = (expected + 0.2) / (expected + 1) ** 2
        information = (expected / (expected + 1) / (noise + 0.03)) ** 2
        excess = (np.log((counts + 1) / (expected + 1)) ** 2 - noise).clip(-1, 1)
        variance = (fading_sum(information * excess, 10) + 300 * 0.02) / (fading_sum(information, 10) + 300)
        return np.log(np.maximum(variance, 0) / 0.02 + 0.3) / 2
