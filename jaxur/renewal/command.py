"""jaxur rt FILE with --delay, --stream or --imported: the flags, the model that they describe, and what it finds."""

import functools
import re
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, NamedTuple

from jaxur.errors import InputError
from jaxur.plotting.figures import sheet_of
from jaxur.presentation.analysis import Findings
from jaxur.presentation.values import flag, number, percent

if TYPE_CHECKING:
    from jaxur.data import Panel
    from jaxur.renewal.model import Renewal
    from jaxur.renewal.results import RenewalFit
    from jaxur.renewal.streams import Stream

streams_flag = functools.partial(flag, "R by date of infection")

_ASSUMED_DAYS = {"mean": 5.0, "sd": 2.5}
_DAYS_FOR_WEEKDAYS = 28
_FORM = "NAME:mean=21,sd=8, which may add reporting=P, reporting_sd=S, file=PATH and, last, pattern=FORMULA"
_NO_INTERVAL = (
    "No generation time was given, so the one above was assumed. A longer one puts R further from 1; give the "
    "disease's own, such as --serial-interval mean=3.2,sd=1.5."
)
_NO_DELAY = "R is dated by the counts, so it lags behind transmission. --delay dates it by infection."


class Wanted(NamedTuple):
    """One stream's flag. Its counts are in a `column` of the main file, or in a `file` of its own, or both."""

    name: str
    column: str | None = None
    file: Path | None = None
    delay: str | None = None
    reporting: Any = None
    pattern: str | None = None

    @classmethod
    def of(cls, text: str) -> "Wanted":
        head, _, pattern = text.partition("pattern=")
        name, _, rest = (part.strip() for part in head.partition(":"))
        parts, own = [part.strip() for part in rest.split(",") if part.strip()], {}
        for key in "file", "column", "reporting", "reporting_sd":
            own[key] = next((x.partition("=")[2].strip() for x in parts if x.partition("=")[0].strip() == key), None)
        delay = ",".join(part for part in parts if part.partition("=")[0].strip() not in own) or None
        if not name or "=" in name or (own["reporting_sd"] and not own["reporting"]):
            raise InputError(f"--stream is {text!r}. Write it as {_FORM}.")
        share: Any = own["reporting"] and number(own["reporting"], f"--stream {name}: reporting")
        if own["reporting_sd"]:
            share = {"mean": share, "sd": number(own["reporting_sd"], f"--stream {name}: reporting_sd")}
        file = own["file"] or (name if Path(name).suffix and Path(name).is_file() else None)
        column = own["column"] or (None if file else name)
        name = Path(name).stem if file == name else name
        return cls(name.replace(".", "_"), column, Path(file) if file else None, delay, share, pattern.strip() or None)


@dataclass(frozen=True)
class StreamOptions:
    stream: Annotated[
        list[str] | None,
        streams_flag(f"A column of counts with its delay from infection in days: {_FORM}. Repeatable.", metavar="FORM"),
    ] = None
    imported: Annotated[
        str | None,
        streams_flag("A column of imported cases, which infect others and are not in the counts.", metavar="COLUMN"),
    ] = None
    population: Annotated[
        str | None, streams_flag("The number of people, or its column. Infections use them up.", metavar="N")
    ] = None

    @staticmethod
    def is_law(text: str | None) -> bool:
        """Whether --delay holds the time from infection, and not the name of a column of delays."""
        return text is not None and ("=" in text or bool(re.fullmatch(r"[\d.eE\s+-]+(,[\d.eE\s+-]+)+", text)))

    def wanted(self, delay: str | None) -> list[Wanted]:
        """No streams if the flags ask for none of this. `delay` is that of the first stream, unless it has its own."""
        if not (self.stream or self.imported or self.population or delay):
            return []
        first, *others = map(Wanted.of, self.stream) if self.stream else [Wanted("cases")]
        if first.delay and delay:
            raise InputError(f"--delay and --stream {first.name} both give the first stream's delay. Give it once.")
        streams = [first._replace(delay=first.delay or delay), *others]
        if len({stream.name for stream in streams}) < len(streams):
            raise InputError("Two --stream flags have the same name. Give each stream once.")
        if others and (bare := [stream.name for stream in streams if not stream.delay]):
            raise InputError(f"--stream {bare[0]} needs its delay from infection, as in {bare[0]}:mean=8,sd=4.")
        return streams

    def columns(self) -> list[str]:
        """Those that are read beside the first stream's counts."""
        named = self.population and not re.fullmatch(r"[\d.,_eE+-]+", self.population)
        return [name for name in (self.imported, self.population if named else None) if name]

    def with_shared(self, streams: list[Wanted], shared: Any) -> "StreamsPlan":
        """`shared` holds the flags of `rt` that every model of R takes. Those of reporting are the first stream's."""
        given = {"endemic": shared.endemic != "~ 1", "steps-per-report": shared.steps_per_report != 1}
        if unused := [name for name, is_given in (given | {"repair": shared.repair}).items() if is_given]:
            raise InputError(f"--{unused[0]} does not go with --delay, --stream, --imported or --population.")
        formulas = shared.epidemic, shared.reporting_pattern, *(stream.pattern for stream in streams)
        return StreamsPlan(self, streams, shared, " ".join(text for text in formulas if text))


@dataclass(frozen=True)
class StreamsPlan:
    own: StreamOptions
    streams: list[Wanted]
    shared: Any
    formulas: str

    def plan(self, data: dict[str, Any]) -> tuple["Renewal", "Panel", list[str]]:
        """The model, the streams in one panel, and a sentence on each thing that was assumed."""
        from jaxur.inference import serial_interval
        from jaxur.renewal.gathering import gathered
        from jaxur.renewal.model import Renewal

        streams = {each.name: self._stream(each, data[each.name]) for each in self.streams}
        generation, own = serial_interval.from_flag(self.shared.serial_interval), self.own
        population: Any = own.population
        if population and population not in own.columns():
            population = number(population.replace(",", ""), "--population")
        model = Renewal(
            _ASSUMED_DAYS if generation is None else generation,
            streams,
            population,
            own.imported and "imported",
            epidemic=self.shared.epidemic or "~ walk(t)",
        )
        panel = gathered(model.description, data)
        if own.imported:
            panel = panel.with_covariates({"imported": _imported_infections(model, panel, own.imported)})
        return model, panel, [_NO_INTERVAL] * (generation is None)

    def _stream(self, wanted: Wanted, counts: Any) -> "Stream":
        from jaxur.inference import durations
        from jaxur.inference.reporting import Reporting
        from jaxur.renewal.streams import Stream

        share, pattern = wanted.reporting, wanted.pattern
        if wanted is self.streams[0]:
            if (share is not None and self.shared.reporting) or (pattern and self.shared.reporting_pattern):
                raise InputError(f"--stream {wanted.name} and a --reporting flag both describe it. Use one of them.")
            covariates = counts if hasattr(counts, "covariates") else None
            share = Reporting.from_flag(self.shared.reporting, covariates).value if share is None else share
            pattern = pattern or self.shared.reporting_pattern
        if pattern is None and counts.calendar.unit == "day" and len(counts.calendar) >= _DAYS_FOR_WEEKDAYS:
            pattern = "~ weekday"
        try:
            delay = durations.from_flag(wanted.delay, "--delay") if wanted.delay else [1.0]
            return Stream(delay, share, None if pattern == "none" else pattern)
        except InputError as error:
            raise InputError(f"In the stream {wanted.name!r}: ", error) from None

    def assumptions(self, fit: "RenewalFit") -> list[str]:
        model = fit.description
        said = [f"The generation time is {model.generation.mean:.2g} days on average (sd {model.generation.sd:.2g})."]
        for name, stream in model.streams.items():
            lag = f" come {stream.law.mean:.3g} days after infection (sd {stream.law.sd:.2g}), and" * bool(
                stream.law.mean
            )
            shares = fit.panel.covariates.get(f"{name}.reporting") if stream.is_given else None
            share = "an unknown share" if shares is None else percent(float(shares[shares > 0].mean()))
            pattern = f", with an estimated pattern ({stream.reporting_pattern})" * bool(stream.reporting_pattern)
            said.append(f"The counts of {name!r}{lag} are {share} of infections{pattern}.")
        if model.imported is not None:
            said.append("Imported cases are found as often as local ones, and are as infectious.")
        sources = fit.determined().set_index("quantity")["reason"]
        is_dated = any(stream.law.mean for stream in model.streams.values())
        return [*said, sources["level of infections"], "R is dated by infection." if is_dated else _NO_DELAY]

    def findings(self, fit: "RenewalFit", level: float, seed: int) -> Findings:
        import pandas as pd

        from jaxur.presentation.headline import InHeadline
        from jaxur.renewal.page import answer_fields

        def shares() -> pd.DataFrame:
            return pd.concat([fit.reporting(name, level).assign(stream=name) for name in fit.description.streams])

        if not fit.succeeded.any():
            return Findings()
        on_shares = _on_shares(fit, level)
        caption = "Infections and R by date of infection, and any share that drifts."
        return Findings(
            [*_on_unseen_days(fit, level), *map(InHeadline, on_shares)],
            tables={
                "infections": functools.partial(fit.infections, level),
                "reporting": shares,
                "determined": fit.determined,
            },
            flags=_impossible_shares(fit, level),
            known=answer_fields(fit, level, on_shares),
            figures={caption: functools.partial(sheet_of(fit.plot), level=level)},
        )


def _imported_infections(model: "Renewal", panel: "Panel", column: str) -> Any:
    """From imported cases, by the first stream's share and mean delay. The last ones keep their last week's mean."""
    import numpy as np

    from jaxur.renewal.gathering import days_in, with_outside_data

    (name, stream), days = next(iter(model.streams.items())), days_in(panel.calendar)
    if stream.formula.walk or not (stream.is_given or model.description.level() == "relative"):
        raise InputError(f"--imported needs the share of {name}, to turn cases into infections. Give --reporting.")
    cases = np.broadcast_to(panel.covariates[column], (len(panel.covariates[column]), len(panel.calendar)))
    shares = with_outside_data(model.description, panel.with_covariates({"imported": cases})).covariates
    infections, lag = np.nan_to_num(cases / shares.get(f"{name}.reporting", 1)), round(stream.law.mean / days)
    return np.pad(infections, ((0, 0), (0, lag)), "mean", stat_length=max(7 // days, 1))[:, lag:]


def _on_unseen_days(fit: "RenewalFit", level: float) -> list[str]:
    table = fit.take(fit.succeeded.to_numpy().nonzero()[0][:1]).growth(level)
    if not (unseen := int(table["mostly_prior"].sum())) or unseen == len(table):
        return []
    last, calendar = table.iloc[-unseen - 1], fit.panel.calendar
    value = f", when it was {last['r_eff']:.2f} ({percent(level)} interval {last['lower']:.2f} to {last['upper']:.2f})"
    return [
        f"Most infections after {calendar.name(len(table) - unseen - 1)} have not been reported yet, so the later R "
        f"is mostly carried on from then{value * (len(fit) == 1)}."
    ]


def _share(value: float) -> str:
    """To two digits, without the exponent that 100% would get."""
    return f"{float(f'{100 * value:.2g}'):g}%"


def _impossible_shares(fit: "RenewalFit", level: float) -> dict[str, Any]:
    """Only a given share fixes the number of infections, and nothing keeps the others below 1."""
    return {
        f"At times the estimate counts over 100% of infections as {name}. If each infection gives at most one, "
        "there were more infections than the given share of another stream implies.": (
            fit.reporting(name, level)["median"].to_numpy().reshape(len(fit), -1) > 1
        ).any(axis=1)
        for name, stream in fit.description.streams.items()
        if not (fit.is_relative or stream.is_given)
    }


def _on_shares(fit: "RenewalFit", level: float) -> list[str]:
    said = []
    for name, stream in fit.description.streams.items():
        table = fit.reporting(name, level)
        first, last = (row for _, row in table.iloc[[0, -1]].iterrows())
        if len(fit) > 1:
            latest = table.groupby("series", sort=False)["median"].last().dropna()
            if len(latest) and not fit.is_relative and (stream.formula.walk or not stream.is_given):
                low, high = (f"{_share(latest[x])} in {x}" for x in (latest.idxmin(), latest.idxmax()))
                said.append(f"The share of infections that is counted as {name} now runs from {low} to {high}.")
        elif fit.is_relative and stream.formula.walk:
            said.append(f"The share counted as {name} is now {last['median'] / first['median']:.2g} times its first.")
        elif not fit.is_relative and (stream.formula.walk or not stream.is_given):
            now, lower, upper = (_share(last[x]) for x in ("median", "lower", "upper"))
            before = f", against {_share(first['median'])} at first" * bool(stream.formula.walk)
            said.append(
                f"{now} of infections are counted as {name} ({percent(level)} interval {lower} to {upper}){before}."
            )
    return said
