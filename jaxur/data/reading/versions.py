"""Files that give a count again at each release: whether a file is one, and what each release changed."""

import contextlib
from dataclasses import replace

import numpy as np
import pandas as pd

from jaxur.data.calendar import Calendar
from jaxur.data.reading import calendars, date_cells, releases, times, vocabulary
from jaxur.data.reading.layouts import Layout
from jaxur.data.reading.reports import Reports
from jaxur.data.reading.running_totals import EITHER, say_differenced
from jaxur.data.screening import running
from jaxur.data.wording import plural, quoted
from jaxur.errors import InputError, option

_MOST_ENTRIES_TO_JUDGE = 200_000
# The share of its highest value at which a count ends. New reports die away, and a total that is revised down does not.
_LASTS, _MAY_LAST = 0.7, 0.5


def are_running_reports(reports: Reports) -> bool:
    """Whether each count is plainly the total known by its report date. If it may be, the user is asked."""
    if reports.count is None:
        return False
    table, known = reports.table, ~np.isnan(reports.count)
    if known.sum() > _MOST_ENTRIES_TO_JUDGE:
        events = reports.reference.days.view(np.int64)
        known &= (events + reports.series) % 97 <= 97 * _MOST_ENTRIES_TO_JUDGE // len(known)
    ordered, continues = _in_order(reports.keep(known))
    assert ordered.count is not None
    dates = np.searchsorted(calendars.distinct_days(reports.report_days), ordered.report_days)
    pairs = np.flatnonzero(continues & (np.diff(dates, prepend=0) > 0))
    if not len(pairs):
        return False
    earlier, later = ordered.count[pairs - 1], ordered.count[pairs]
    surprise = running.in_reports(
        earlier, later, dates[pairs] == dates[pairs - 1] + 1, ~np.r_[continues, False][pairs + 1]
    )
    is_named = reports.count_column is not None and vocabulary.says_cumulative(table.names[reports.count_column])
    is_versioned = any(vocabulary.says_version(table.names[column]) for column in reports.report_columns)
    holds_up = later.sum() >= 0.97 * earlier.sum() and np.maximum(earlier - later, 0).sum() <= 0.05 * earlier.sum()
    lasting = _lasting_share(ordered.count, continues)
    if surprise > running.CERTAIN or ((is_named or is_versioned) and (holds_up or lasting >= _LASTS)):
        say_differenced(table.context, "The counts are the totals known by each report date")
        return True
    if surprise > running.LIKELY:
        raise table.context.error(
            "the counts of an event seldom fall from report to report, like running totals. ", EITHER
        )
    ranks = pairs - np.maximum.accumulate(np.where(continues, 0, np.arange(len(continues))))[pairs]
    if lasting < _MAY_LAST:
        return False
    alike, is_close = (
        "counts of an event stay alike from report to report",
        _closer_than_new_reports(earlier, later, ranks),
    )
    may_be_shares = (lasting < _LASTS or ranks.max() < 2) and _is_made_up(earlier, later, ranks)
    if is_named or is_versioned or (is_close and not may_be_shares):
        raise table.context.error(f"the {alike}, like totals that are revised. ", EITHER)
    if is_close:
        table.context.warn(f"The {alike}. They are added up, but may be totals that are revised. ", EITHER)
    return False


def warn_of_later_versions(reports: Reports) -> None:
    """The reports up to a past date were taken as new ones. The later ones change nothing, but may raise a doubt."""
    context = reports.table.context
    with contextlib.suppress(InputError):
        if not are_running_reports(replace(reports, table=replace(reports.table, context=context.scratch()))):
            return
    context.warn("The counts up to ", option("now"), " were added up, but the later ones look like totals. ", EITHER)


def _lasting_share(counts: np.ndarray, continues: np.ndarray) -> float:
    """The events' last counts as a share of their highest. No total is negative, so a negative count gives 0."""
    starts = np.flatnonzero(~continues)
    ends = np.append(starts[1:], len(counts)) - 1
    highest = np.maximum.reduceat(counts, starts)[ends > starts].sum()
    return float(counts[ends[ends > starts]].sum() / highest) if highest > 0 and counts.min() >= 0 else 0.0


def _closer_than_new_reports(earlier: np.ndarray, later: np.ndarray, ranks: np.ndarray) -> bool:
    """Whether successive counts keep the ratio of their rank more closely than separate Poisson counts can."""
    from scipy.special import chdtr

    residual, variance = _from_usual_ratio(earlier, later, ranks)
    used = variance > 1
    freedom = used.sum() - len(np.unique(ranks[used]))
    statistic = (residual[used] ** 2 / variance[used]).sum()
    return bool(freedom > 0 and statistic < 0.6 * freedom and chdtr(freedom, statistic) < 1e-4)


def _is_made_up(earlier: np.ndarray, later: np.ndarray, ranks: np.ndarray) -> bool:
    """Whether they keep it but for rounding. Small counts are as close by nature, but vary from event to event."""
    (residual, variance), firsts = _from_usual_ratio(earlier, later, ranks), earlier[ranks == 1]
    is_smooth = (np.diff(firsts, 2) ** 2).sum() < 3 * firsts.sum()
    return bool(np.abs(residual).max() <= 1 and (is_smooth or np.median(variance) > 10))


def _from_usual_ratio(earlier: np.ndarray, later: np.ndarray, ranks: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """How far each later count is from its rank's share of the pair, and the variance of that for new reports."""
    both = earlier + later
    share = (np.bincount(ranks, later) / np.maximum(np.bincount(ranks, both), 1))[ranks]
    return later - share * both, both * share * (1 - share)


def _in_order(reports: Reports) -> tuple[Reports, np.ndarray]:
    """By series, event and report, and whether each entry is for the same series and event as the one before."""
    reports = reports.keep(np.lexsort((reports.report_days, reports.reference.days, reports.series)))
    events = reports.reference.days
    return reports, np.r_[False, (events[1:] == events[:-1]) & (np.diff(reports.series) == 0)][: len(events)]


def new_reports(reports: Reports, grid: Calendar) -> Reports:
    """The change in each event's total from one report to the next."""
    assert reports.count is not None
    context, unknown = reports.table.context, np.isnan(reports.count)
    if unknown.any():
        context.warn(f"{plural(unknown.sum(), 'running total')} unknown: each keeps its last known value.")
    reports, continues = _in_order(reports.keep(~unknown))
    assert reports.count is not None
    events, days = reports.reference.days, reports.report_days
    changes = np.where(continues, np.diff(reports.count, prepend=0), reports.count)
    early = calendars.distinct_days(events[days == days.min()])
    timed_from = None
    if len(early) > 3:
        timed_from = np.datetime64(grid.first_days(grid.positions(early[-1])).item())
        context.warn(
            f"The first report already covers {len(early)} dates of event, whose delays are unknown. A nowcast "
            f"leaves out those before {timed_from}; see ",
            option("start"),
            ".",
        )
    return replace(
        reports,
        count=changes,
        release_days=calendars.distinct_days(days),
        are_releases=releases.are_releases(reports, grid),
        timed_from=timed_from,
    ).keep((changes != 0) | ~continues | (days == days.max()))


def latest_snapshot(layout: Layout) -> Layout:
    """Where each `as_of` date repeats the series, keep the last version of each count."""
    table, context = layout.table, layout.table.context
    versions = [
        c for c in times.date_columns(table) if c not in layout.time and vocabulary.says_version(table.names[c])
    ]
    if len(versions) != 1 or not layout.counts or not layout.time or context.duplicates is not None:
        return layout
    released = date_cells.read_dates(table, (versions[0],)).days.view(np.int64)
    cells = pd.Series(released).groupby(
        [np.broadcast_to(layout.series[0], len(table)), layout.dates.days[0].view(np.int64)]
    )
    is_latest = released == cells.transform("max").to_numpy()
    if not is_latest.all():
        context.warn(
            f"The counts come in versions, so the one with the latest {quoted(table.names[versions[0]])} is kept."
        )
    return layout.keep(is_latest[None, :])
