"""The latest R of each series beside the direction of its cases, as a table and in words."""

import numpy as np
import pandas as pd

from jaxur.presentation.cells import some_series
from jaxur.presentation.headline import NO_R, against_direction, chance
from jaxur.presentation.outlook import TURNS, Outlook, subject_of
from jaxur.presentation.values import percent

_NAMES_IN_A_SENTENCE = 6
_OF_R = ["r_eff", "lower", "upper", "p_above_1", "growth_rate", "doubling_time", "halving_time"]


def table(outlook: Outlook, growth: pd.DataFrame) -> pd.DataFrame:
    """The last reported period of a fit's `growth`. A pace that the cases or their forecast deny is left out."""
    now = growth.iloc[outlook.end - 1 :: outlook.length].reset_index(drop=True)
    now.loc[outlook.too_few_for_r, _OF_R] = np.nan
    now.loc[(outlook.trend.growth < 0) | (outlook.direction == TURNS[1]), "doubling_time"] = np.nan
    now.loc[(outlook.trend.growth > 0) | (outlook.direction == TURNS[0]), "halving_time"] = np.nan
    return now.assign(direction=[words or None for words in outlook.direction.tolist()], p_rising=outlook.rising)


def sentences(outlook: Outlook, now: pd.DataFrame) -> list[str]:
    known, few = now.dropna(subset="r_eff"), int(outlook.too_few_for_r.sum())
    if known.empty:
        return [NO_R] * bool(few)
    calendar, level = outlook.calendar, percent(outlook.answer.level)
    date, unit = calendar.name(outlook.end - 1), calendar.unit or "period"
    if len(now) == 1:
        only = known.iloc[0]
        opening = f"R on {date} is {_r(only, level)}. The chance that it is above 1 is {chance(only['p_above_1'])}."
        opening += against_direction(only["r_eff"], outlook.rising[0])
        return [opening, *_pace(only, unit, "At that R, cases")]
    subject = subject_of(outlook)
    own = subject.r is not None and np.isfinite(subject.typical_r)
    r, whose = (subject.typical_r, f"in {subject.names[0]}") if own else (outlook.typical_r, "for a typical case")
    above = known[known["lower"] > 1].sort_values("r_eff", ascending=False)
    names = f" ({some_series(list(map(str, above['series'])), _NAMES_IN_A_SENTENCE)})" if len(above) else ""
    highest = known.loc[known["r_eff"].idxmax()] if above.empty else above.iloc[0]
    row, below = int(highest.name), int((known["upper"] < 1).sum())
    where = "Of those above 1, R is highest in" if len(above) else "R is highest in"
    on_highest = f"{where} {some_series([str(highest['series'])], 1)}: {_r(highest, level)}."
    return [
        f"R on {date} is {r:.2f} {whose}. The {level} interval lies above 1 in "
        f"{f'{len(above):,}' if len(above) else 'none'} of {len(now):,} series{names}, and below 1 in {below or 'none'}"
        + f"; {few:,} {'has' if few == 1 else 'have'} too few recent cases for an R" * bool(few)
        + "."
        + against_direction(r, subject.rising[0]),
        " ".join([on_highest, *_pace(highest, unit, "There, cases")])
        + against_direction(highest["r_eff"], outlook.rising[row]) * bool(highest["r_eff"] > 1),
    ]


def _r(row: pd.Series, level: str) -> str:
    return f"{row['r_eff']:.2f} ({level} interval {row['lower']:.2f} to {row['upper']:.2f})"


def _pace(row: pd.Series, unit: str, opening: str) -> list[str]:
    times = {"double": row["doubling_time"], "halve": row["halving_time"]}
    if row["direction"] == TURNS[int(row["r_eff"] > 1)]:
        return ["The forecast does not expect that to last."]
    return [f"{opening} would {verb} in {x:.{int(x < 10)}f} {unit}s." for verb, x in times.items() if np.isfinite(x)]
