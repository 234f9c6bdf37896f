"""The model's tuning constants, in weeks or other periods. Each term's prior mean stands beside the term."""

from typing import NamedTuple


class Constants(NamedTuple):
    """Those of the common curve that `benchmarks/flusight.py --constants` varies."""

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
# Scoring starts at the priors, and has settled after this many steps.
ROUNDS = 4
# Errors are taken of log(count + this), which is nearly Pearson's residual where counts are small.
SHIFT = 3.0

# Reporting changes over the years, so old errors fade. The curve has only one a period, and so must remember longer.
CURVE_HALF_LIFE, SHARE_HALF_LIFE, SHARE_HISTORY = 300, 150, 260
# After two waves, a curve knows its usual peak and its season. A wave takes at most half a year to rise.
TWO_WAVES, LONGEST_RISE = 104, 26

# Cases that draw a recent share towards the usual one.
SHARE_PRIOR_CASES = 3.0
# A single count that falls further below the recent share, on the log scale, adds to the spread instead.
DEEPEST_DROP = 0.7
# The errors of many series in one period are worth no more than this many independent ones.
INDEPENDENT = 10
# So an evenly spread part of the series and counts serves as well as all. A count that is surely 0 tells nothing.
SERIES_AT_ONCE, MOST_CASES, FEWEST_EXPECTED = 200, 4000, 0.05
# A series without a case so far may have its first in any period. Many such series share the chance of so many.
FIRST_CASES, MOST_AT_RISK = 0.05, 10

# Weekdays change with the offices' load. So many cases draw a series' own towards the common ones, and those to none.
WEEKDAY_HALF_LIFE, WEEKDAY_PRIOR_CASES = 4, 30
# Undated counts are days if their pattern of seven has this F statistic, which noise all but never reaches.
PLAIN_PATTERN = 8
# The days after a week's middle, which say how it ended.
LATEST_DAYS = 3
