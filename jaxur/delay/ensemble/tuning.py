"""The ensemble's tuning constants."""

from typing import NamedTuple


class Constants(NamedTuple):
    """`benchmarks/nowcast_constants.py` shows what each is worth. Times are in weeks of daily data, or in periods.

    busy: at this many cases a period, another member starts with half the GDM's weight. In small counts the errors
        are mostly chance, which the GDM describes best. In large ones they are mostly its own assumptions.
    evidence: the past nowcasts of one week or period count as this many independent errors.
    memory, bias_memory: the half-lives of past errors, for the weights and for the bias.
    nearby: a row borrows from those whose age is within about this distance, in logs.
    reach: a member that lies this many of the GDM's standard deviations from it loses half its weight.
    bias_share: how much of the latest days' bias is taken to last. That of weeks is the error of a single release,
        which the next one makes up for as often as it repeats it, so none of it lasts.
    """

    busy: float = 1000.0
    evidence: float = 5.0
    memory: float = 3.0
    bias_memory: float = 0.75
    nearby: float = 0.5
    reach: float = 1.5
    bias_share: float = 0.3


CHOSEN = Constants()


class Pace(NamedTuple):
    """What depends on the length of a period.

    The ladders see `history` periods. Their factors have the half-life `slow`, and changes to them `fast`. A row's
    neighbours fade by `recall`, and their `slope` is of about that size. Past nowcasts go `hindsight` periods back,
    with `stride` periods between those of the GDM.
    """

    cycle: int
    history: int
    slow: float
    fast: float
    recall: float
    slope: float
    hindsight: int
    stride: int


DAILY = Pace(7, 84, 21.0, 2.0, 0.8, 0.05, 63, 8)
SLOWER = Pace(1, 40, 16.0, 1.5, 0.5, 0.07, 39, 4)


def pace_of(unit: str | None) -> Pace:
    return DAILY if unit == "day" else SLOWER


# A ladder's estimates borrow from the delays within about these distances, in logs.
NEARBY_WEEKDAYS, NEARBY_CHANGES = 0.5, 0.7
# What an estimate is shrunk by: so many cases, and so many periods of reports, but by no more cases than the last.
PRIOR_CASES, PRIOR_WEEKS, PRIOR_PERIODS, MOST_PRIOR = 5.0, 1.0, 0.4, 60.0
# A row's neighbours count as so many cases at least, so that a row with hardly any reports follows them.
LEVEL_CASES = 20.0

# The drift that fits best follows passing changes too, so a third of it often predicts better.
SLOWER_DRIFT = 3.0
# With fewer periods than these, a past nowcast by a ladder or by the GDM says nothing about today's.
FIRST_DATE, FIRST_GDM_DATE = 3, 8
# The GDM costs a hundred times what a ladder does, so it is asked on a few dates and searches only briefly.
GDM_DATES, GDM_STEPS = 3, 6
# Only its mean is needed there, which few draws of the effects give, each with several of the counts.
OUTLOOK_DRAWS, OUTLOOK_REPEATS = 32, 8
# Today's means and deviations rest on at least this many draws, however few are asked for.
ENOUGH_DRAWS = 512

# One correction is an accident. Counts are expected to be withdrawn once this many recent rows have been.
ROWS_REVISED = 3
# Before any past, the errors of two strata have this correlation, which weighs as much as so many periods.
SHARED, SHARED_PRIOR = 0.35, 3.0
