"""What follows from the sums of an INAR fit's hidden counts: shares reported, fatality ratios and SIR models."""

import contextlib
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from jaxur.data.labels import find_series
from jaxur.errors import InputError, tail_probability, whole_number
from jaxur.inar.chain import HiddenChain
from jaxur.inar.kernels.sir import sir_parameters
from jaxur.inar.results.reconstruction import Reconstruction
from jaxur.model import ask

Groups = Mapping[Any, Sequence[Any]]


class Totals(Reconstruction):
    def reported_share(
        self,
        level: float = 0.95,
        *,
        groups: Groups | None = None,
        draws: int = 1000,
        seed: int = 0,
        parameter_uncertainty: bool = True,
    ) -> pd.DataFrame:
        """Totals over the observed periods, and the share of cases reported.

        The columns are series, reported, viterbi, true, true_lower, true_upper, share, lower, upper.
        `true` is the median of sampled paths. `groups` maps a name to the series to sum, and adds a row for each;
        with several series, the default is their "total". A group with a series that was not fitted gets NaN.
        """
        tail, seen = tail_probability(level), self._problem.seen
        members = {name: find_series(self.panel.names, list(names)) for name, names in self._groups(groups).items()}
        options: dict[str, Any] = {"seed": seed, "parameter_uncertainty": parameter_uncertainty}
        blocks = self._problem.blocks(np.arange(len(self)), whole_number("draws", draws))
        totals = [self.take(rows).sample_paths(draws, **options).sum(axis=2, where=seen[rows]) for rows in blocks]
        sums = np.vstack([*(x.sum(axis=1, where=seen) for x in (self.panel.values, self._viterbi)), np.hstack(totals)])
        sums[1:, ~self._solution.succeeded] = np.nan
        sums = np.column_stack([sums, *(sums[:, rows].sum(axis=1) for rows in members.values())])
        true, low, high = np.quantile(sums[2:], [0.5, tail, 1 - tail], axis=0)
        counts = {"reported": sums[0], "viterbi": sums[1], "true": true, "true_lower": low, "true_upper": high}
        shares = {"share": sums[0] / true, "lower": sums[0] / high, "upper": sums[0] / low}
        return pd.DataFrame({"series": [*self.panel.names, *members]} | counts | shares)

    def fatality_ratio(self, deaths: Any, level: float = 0.95, **options: Any) -> pd.DataFrame:
        """Deaths a case: series, deaths, on_reported, on_viterbi, on_true, lower, upper.

        `deaths` is one total a series, or maps names of series and of `groups` to totals. The options are those of
        `reported_share`. The interval carries the uncertainty of the true count alone.
        """
        given = self._by_series(deaths, "deaths", list(groups := self._groups(options.get("groups"))))
        for name, names in groups.items():
            given.setdefault(name, sum(given.get(member, np.nan) for member in names))
        table = self.reported_share(level, **options)
        dead = np.array([given.get(name, np.nan) for name in table["series"]])
        cases = {
            "on_reported": "reported",
            "on_viterbi": "viterbi",
            "on_true": "true",
            "lower": "true_upper",
            "upper": "true_lower",
        }
        ratios = table[["series"]].assign(deaths=dead, **{name: dead / table[column] for name, column in cases.items()})
        return ratios.dropna(subset="deaths").reset_index(drop=True)

    def sir_parameters(self, affected: Any = None) -> pd.DataFrame:
        """The SIR model behind the curve: series, affected, beta, gamma, population, message.

        `affected` is the number affected when growth is fastest, one a series. By default it is the sum of the
        Viterbi path up to its peak. Where no SIR model fits, the row has NaN and a message.
        """
        model = ask(self.model, HiddenChain)
        if not model.epidemic:
            raise InputError("β, γ and N belong to the epidemic model: fit HiddenINAR(innovations='sir').")
        given, rows = {} if affected is None else self._by_series(affected, "affected"), []
        for row, (name, estimates) in enumerate(self.estimates.iterrows()):
            found = {"series": name, "message": "The series was not fitted."}
            if self._solution.succeeded[row]:
                if name not in given:
                    path = np.nan_to_num(self._viterbi[row])
                    given[name] = path[: path.argmax() + 1].sum()
                curve = estimates[["alpha", "size", "growth"]].to_dict()
                curve["initial_size"] = estimates.get("initial_size", model.initial_size)
                found |= {"affected": given[name], "message": "No SIR model has this curve and this number affected."}
                with contextlib.suppress(InputError):
                    found |= sir_parameters(**curve, affected=given[name])._asdict() | {"message": ""}
            rows.append(found)
        return pd.DataFrame(rows, columns=["series", "affected", "beta", "gamma", "population", "message"])

    def _groups(self, groups: Groups | None) -> Groups:
        if groups is None:
            return {"total": list(self.panel.names)} if len(self) > 1 and "total" not in self.panel.names else {}
        if taken := [name for name in groups if name in self.panel.names]:
            raise InputError(f"The group {taken[0]!r} has the name of a series. Give it another.")
        return groups

    def _by_series(self, values: Any, what: str, others: Sequence[Any] = ()) -> dict[Any, float]:
        if not isinstance(values, Mapping | pd.Series):
            if np.size(values) != len(self):
                raise InputError(
                    f"{what} has {np.size(values)} values for {len(self)} series. Give one each, or a dict by name."
                )
            values = dict(zip(self.panel.names, np.ravel(values), strict=True))
        for name, value in values.items():
            if name not in others:
                find_series(self.panel.names, name)
            if not (isinstance(value, int | float | np.number) and 0 <= value < np.inf):
                raise InputError(f"{what} is {value!r} for {name!r}; it must be a number of 0 or more.")
        return {name: float(value) for name, value in values.items()}
