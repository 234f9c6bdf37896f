"""The model's tuning constants, in weeks or other periods. `benchmarks/flusight.py --constants` varies them."""

from typing import NamedTuple


class Constants(NamedTuple):
    # The filter of the common curve: the share of growth that lasts a period, and variances on the log scale.
    damping: float = 0.8
    growth_variance: float = 0.01
    level_variance: float = 0.003
    # How far the data may move a coefficient from its prior mean, as a standard deviation, after two years.
    freedom: float = 0.2
    # Prior means: growth slows near the usual peak, the level returns to its mean, and other years repeat in part.
    saturation: float = 0.3
    reversion: float = 0.2
    season: float = 0.5
    # In a short history: more of a steady growth lasts, but less of a surge, and a wave that has risen far turns.
    momentum: float = 0.6
    surge: float = 1.1
    rise: float = 0.2


# Errors on the log scale follow Student's t.
DEGREES = 5
# The prior standard deviation of the coefficients of log spreads, and of those of the shares.
SPREAD_FREEDOM = SHARE_FREEDOM = 0.3
# Beyond this spread, a draw's mean would be decided by its largest value.
WIDEST_SPREAD = 1.2
