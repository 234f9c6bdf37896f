"""The family's tuning constants. Those that only keep a kernel's arithmetic finite stand beside it."""

# A fit moves to the longer memory if that changes its log-likelihood by more than this.
MERGING_TOLERANCE = 0.05
# Misreporting changes a value at most a hundredfold. At q = 0 the density of a zero has no bound.
LEAST_Q = 0.01
# The likelihood is level where a moving average stops being invertible, so a bound there would never be met.
MA_REACH = 0.999
# A start's partial autocorrelations stay within this, so that it is clearly stationary.
STEEPEST_START = 0.97

# The authors' estimator alternates at most this often, until ω and q move by less than this.
MIXTURE_ROUNDS, MIXTURE_SETTLED = 20, 1e-6
# Its usual start is replaced only by one that gains this much log-likelihood, so that it stays the authors' method.
CLEARLY_BETTER = 20.0
# EM converges slowly where the components overlap, so it gets many steps and a strict end.
EM_STEPS, EM_SETTLED = 5000, 1e-9
# A component on one point has an unbounded likelihood, so its sd stays above this share of the series'.
COLLAPSED = 1e-4
