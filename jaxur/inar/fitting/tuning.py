"""The family's tuning constants. `benchmarks/inar_speed.py` checks the maxima and the times that they give."""

import numpy as np

# Starts for ω and q: mostly under-reported, now and then, and in between.
REPORTING_STARTS = (0.9, 0.35), (0.25, 0.4), (0.6, 0.5), (0.97, 0.2), (0.9, 0.75), (0.5, 0.15)
# Starts for an epidemic's α, ω and q. Its modes differ mainly in the scale of the hidden counts.
EPIDEMIC_STARTS = (0.93, 0.88, 0.75), (0.93, 0.9, 0.45), (0.93, 0.95, 0.3), (0.7, 0.7, 0.6)

# The widths of the search's windows. Each is a program to compile, so they lie far apart.
WIDTHS = np.array([48, 80, 128, 192, 320, 512, 768])
# The first width, in roots of the largest report.
FIRST_WIDTH = 6.4
# Results use windows from this many states on, below which the whole grid is as quick. They span so many roots of it.
LEAST_FOR_WINDOWS, ROOTS_A_WINDOW = 1024, 14
# A search takes this many steps before it is first compared with the others, and then twice as many each time.
FIRST_ALLOWANCE = 8
# It is given up once it trails by this much, beyond a multiple of what Newton's method still expects of it.
HOPELESS, TIMES_EXPECTED = 10.0, 3.0
# From this width on, hidden counts far above the reports must lead by so much log-likelihood to get wider windows.
COSTLY_WIDTH, WORTH_THE_COST = 320, 5.0
# Neighbouring modes are sought this many standard errors away, unless the windows are over so many widths larger.
HOP, MOST_RUNGS_FOR_HOPS = 3.0, 2
