"""The family's tuning constants. Those that only keep a kernel's arithmetic finite stand beside it."""

import numpy as np

# A season can be explained by imports or by transmission, and each gives a maximum. So the starts differ in how much of
# the counts' shape over time they give to ν.
ENDEMIC_SHARES = np.array([0.0, 1.5, -1.0, 1.0])
# With a serial interval, a true count is reconstructed from the reports of up to this many further periods.
SMOOTHING_LAG = 21

# The median of a walk's prior step: 5% a period.
WALK_SD = 0.05
# A quiet past does not prove that R cannot change now, so log R may move by this much in a serial interval at least.
# Below it, the log prior falls by FIRMNESS times the squared shortfall in logs.
LEAST_SD_A_GENERATION, FIRMNESS = 0.12, 200.0
# A walk in R can explain any series, and so can a large ν. So ν starts as this share of the quiet periods' cases.
IMPORTED_SHARE = 0.02
# The first level is the mean of this many periods, so that no weekday decides it.
FIRST_PERIODS = 7

# The gain in log density that the search for the walks' scales may leave.
SCALES_GAP = 0.02
# Their gradient leaves out how the mode moves the weights, so the search may stall. Within this gain, they are less
# than a standard error from where it points.
ACCEPTED_GAP = 0.4
