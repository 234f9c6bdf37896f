"""The family's priors and limits. `benchmarks/renewal_constants.py` scores those of the walks."""

from typing import NamedTuple


class WalkPrior(NamedTuple):
    """For knots `SPACING` days apart. An innovation is a step, less `momentum` times the step before it."""

    momentum: float
    # A typical innovation, and how many observed ones that guess is worth.
    sd: float
    worth: float
    # The degrees of freedom of the innovations' t law. Few let one step be far larger than the rest.
    freedom: float
    # Added to each innovation's variance for the intervals, since the estimated variances are uncertain too: this
    # multiple of their mean, and the square of `surprise`.
    widening: float
    surprise: float


SPACING = 3
# Log R either bends slowly, or mostly stands still and sometimes jumps. One prior for both finds one local maximum or
# the other, so each is fitted, and the two are averaged.
SMOOTH = WalkPrior(momentum=0.75, sd=0.025, worth=4.0, freedom=30.0, widening=0.5, surprise=0.005)
JUMPS = WalkPrior(momentum=0.0, sd=0.005, worth=20.0, freedom=0.2, widening=0.5, surprise=0.02)
SHARE = WalkPrior(momentum=0.8, sd=0.02, worth=2.0, freedom=6.0, widening=0.5, surprise=0.0)
# The log odds of jumps are this multiple of their gain in log-density a block, less what fitting a variance to each
# innovation gains by chance. They do not grow with the series, since a long one has times of both kinds.
TRUST, CHANCE_GAIN = 25.0, 0.115
# `widening` holds where the data determine this many innovations. With fewer, as at small counts, it is larger.
USUALLY_DETERMINED = 8.0
# The first steps take the innovations to be this many times larger, since a walk that starts stiff finds no jump.
LOOSE_START = 10.0
PATIENCE = 20

# Beside Poisson noise, a block's infections may miss the renewal equation by this share. Straight lines between the
# knots are not exact, and a stiffer equation slows the search.
RENEWAL_SLACK = 0.01
# The same for the running sum of infections, and for the steady growth before the first block.
SUM_SLACK, PAST_BEND = 0.002, 0.01
# Without a known level, the Poisson noise of infections is that of an epidemic of which this share is reported.
ASSUMED_SHARE = 0.25
# Weak priors, on the log scale, which keep R and the coefficients finite where there are hardly any counts.
R_SD, SHARE_SD, COEFFICIENT_SD, WEEKDAY_SD = 2.0, 5.0, 2.0, 0.5
# The standard deviation of what is held at a value, and the worth of a walk's scale that is held.
HELD, HELD_WORTH = 1e-4, 1e12
# Twice the gain in log density at which an optimiser of the scales stops, and that which it may leave. Within the
# second they are less than a standard error from where their gradient points.
SCALES_GAP, ACCEPTED_GAP = 0.02, 1.0
PSI_START, LEAST_PSI, MOST_PSI = 0.05, 1e-4, 20.0
