"""The family's tuning constants. `scripts/coupled_accuracy.py` checks the fits that they give."""

import numpy as np

# A season can be explained by the endemic part or by transmission, and each can give a maximum. So the starts differ
# in how much of the counts' shape over time they give to ν.
ENDEMIC_SHARES = np.array([1.0, 0.0, -1.0])
# The weak priors that come with partial pooling, on the log or logit scale, and for columns scaled to a spread of 1.
WEAK_SD = 2.5

# How much log-likelihood a climb may leave to gain: to rank starts, while the scales still move, and at the end.
ROUGH, CLOSE, EXACT = 2.0, 1e-2, 1e-6
# A region whose own coordinates promise more than this has not converged.
ACCEPTED_GAP = 1e-3
# Where the scales start: regions differ by a factor of about 1.6, and a walk moves by 5% a period.
FIRST_SCALE, FIRST_WALK_SD = 0.5, 0.05
# The scales and the mode take turns at most this often, and stop once no scale moves by 2%.
SCALE_ROUNDS, SETTLED = 30, 0.02
# The covariance is exact if that needs gradients over no more counts than this, in all. Otherwise it takes so many
# gradients for each column of parameters.
COUNTS_FOR_EXACT, LANCZOS_ROUNDS = 3_000_000, 2
# An optax optimiser never reaches a bound. Where it ends near the maximum, Newton's steps settle which ones hold.
CONFIRMING_STEPS = 15
# With more coordinates than this, only the last climb carries the covariance between regions, which is slow.
FEW_COORDINATES = 16
# A panel of up to this many counts takes longer to compile than to fit, so it is padded to fewer lengths.
SMALL_PANEL = 10_000
# Lists are quicker than a matrix product once the longest holds less than this share of the regions.
SPARSE_SHARE = 1 / 12
