"""The default nowcast beside the GDM, the chain ladder and published peers, on every triangle, in one table.

python benchmarks/nowcast_league.py --data FOLDER [--models Ensemble GDM ChainLadder] [STUDY ...]
"""

import argparse
import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
from nowcast_data import colombia, from_file, germany, influenza, parana, rio, saxony, simulated

import jaxur
from jaxur.data.screening import screened
from jaxur.delay.ensemble.mixture import run_ensemble
from jaxur.delay.fitting.strata import FitSettings, make_jobs
from jaxur.delay.nowcast import assemble
from jaxur.results.scoring import score

DRAWS = 2000
_KINDS = ["stable", "drift", "steps", "batches", "faster"]
_DOZEN = ["04", "08", "18", "21", "24", "26", "29", "34", "37", "47", "51", "53"]
# Each study's triangle, the numbers of periods seen, and how many of the last periods are scored.
TUNED_ON = {
    "hub": (lambda x: from_file(x, "hub_germany", unit="day", max_delay=43), range(145, 302, 3), 29),
    "respiratory": (lambda x: from_file(x, "sari_germany", unit="week", max_delay=4), range(60, 171, 5), 3),
    "rio": (rio, range(84, 157, 6), 4),
    "rio-other": (rio, range(63, 178, 6), 4),
    "mpox": (
        lambda x: from_file(x, "mpox_new_york", unit="day", max_delay=14, start="2022-07-08"),
        range(21, 82, 5),
        7,
    ),
    "colombia": (colombia, range(120, 836, 26), 7),
    "germany": (lambda x: germany(x)["00+"], range(125, 198, 6), 7),
    "saxony": (saxony, range(150, 294, 13), 7),
    "parana": (lambda x: parana(x).take([0, 1, 2]), range(170, 420, 20), 4),
    "influenza": (lambda x: influenza(x, ["US", "06", "27"]), range(146, 172, 2), 3),
    "simulated": (lambda _: simulated(["stable", "drift"], "week", 1), range(70, 170, 8), 4),
    "dozen-states": (lambda x: influenza(x, _DOZEN), range(146, 172, 2), 3),
} | {f"kinds-{x}": (lambda _, x=x: simulated(_KINDS, "week", x), range(70, 170, 8), 4) for x in (101, 111, 121)}
# No choice of the ensemble's members, form or constants may look at these.
LEFT_OUT = {
    "regions": (lambda x: parana(x).take([3, 4, 5, 6]), range(170, 420, 20), 4),
    "states": (lambda x: influenza(x, ["12", "36", "48"]), range(146, 172, 2), 3),
    "ages": (lambda x: germany(x)[["35-59", "60-79"]], range(125, 198, 9), 7),
    "saxony-later": (saxony, range(308, 363, 6), 7),
    "hub-later": (lambda x: from_file(x, "hub_germany", unit="day", max_delay=40), range(308, 363, 6), 7),
    "simulated-weeks": (lambda _: simulated(["steps", "batches"], "week", 21), range(70, 170, 8), 4),
    "more-states": (lambda x: influenza(x, ["13", "17", "39", "42"]), range(146, 172, 2), 3),
    "more-weeks": (lambda _: simulated(["batches", "faster"], "week", 91), range(70, 170, 8), 4),
    "simulated-days": (lambda _: simulated(["faster"], "day", 31), range(90, 235, 12), 7),
}
STUDIES = TUNED_ON | LEFT_OUT
# Not run here. The hub's are from Wolffram and others (2023), over all 159 dates.
QUOTED = {
    "hub": {"RIVM, the best team": 124.7, "epinowcast": 154.4, "the hub's mean ensemble": 85.9},
    "hub, 80 days": {"ILM, the best team": 142.6},
    "rio": {"baselinenowcast": 77.0, "NobBS": 75.2},
    "germany": {"baselinenowcast": 30.8, "NobBS": 29.4},
}


def nowcasts(triangle: jaxur.Triangle, model, nows) -> Iterator[jaxur.Nowcast]:
    """As `jaxur.backtest` makes them, with the past nowcasts shared among the dates."""
    if not isinstance(model, jaxur.Ensemble):
        yield from (jaxur.nowcast(triangle.as_of(now), model, draws=DRAWS, progress=False) for now in nows)
        return
    pasts, memory = [screened(triangle.as_of(now)) for now in nows], {}
    dates = [make_jobs(model, past, 0, None, None, 0) for past in pasts]
    settings = FitSettings.of([job for date in dates for job in date], DRAWS, None, None)
    for past, jobs in zip(pasts, dates, strict=True):
        (strata,) = run_ensemble([(past, jobs)], settings, lambda _: None, memory)
        yield jaxur.Nowcast(past, model, "laplace", assemble(past, 0, DRAWS, strata), None, tuple(strata))


def scores(draws: np.ndarray, truth: np.ndarray) -> dict[str, float]:
    """The `smooth` coverages count a truth on an interval's end by the part of its probability that is inside."""
    found = score(draws, truth)
    below, upto = (draws < truth).mean(axis=0), (draws <= truth).mean(axis=0) + 1e-9
    means = {name: found[name].mean() for name in ("wis", "coverage_50", "coverage_95")}
    for name, tail in (("smooth_50", 0.25), ("smooth_95", 0.025)):
        means[name] = np.clip((np.minimum(upto, 1 - tail) - np.maximum(below, tail)) / (upto - below), 0, 1).mean()
    return means


def truth(study: str, folder: Path | None) -> dict[str, np.ndarray]:
    """What each period came to, (series, time). The hub's are seven-day sums, dated by their last day."""
    if study != "hub":
        return {study: STUDIES[study][0](folder).reported}
    running = np.cumsum(from_file(folder, "hub_germany", unit="day", max_delay=80).signed[0], axis=1)
    back = np.arange(7)
    days = np.arange(len(running))[:, None] - back
    # As it was known 40 days after its last day, and with each day's reports of 80 days.
    return {"hub": running[days, 40 + back].sum(axis=1)[None], "hub, 80 days": running[days, 80].sum(axis=1)[None]}


def scored(study: str, model, folder: Path | None) -> Iterator[dict]:
    (read, nows, periods), truths = STUDIES[study], truth(study, folder)
    for seen, now in zip(nows, nowcasts(read(folder), model, nows), strict=True):
        # A nowcast leaves out any first periods whose delays are unknown.
        last = np.arange(now.triangle.seen - periods, now.triangle.seen)
        predicted = [now.rolling(7), now.eventual(80).rolling(7)] if study == "hub" else [now]
        for (name, known), each in zip(truths.items(), predicted, strict=True):
            for row, series in enumerate(each.names):
                labels = {"study": name, "series": series if len(each) > 1 else ""}
                yield labels | scores(each.draws[:, row, last], known[row, seen - periods : seen])


def league(rows: list[dict]) -> pd.DataFrame:
    table = pd.DataFrame(rows).groupby(["study", "series", "model"], sort=False).mean().reset_index()
    quoted = [
        {"study": study, "series": "", "model": f"{peer} (quoted)", "wis": wis}
        for study in table.study.unique()
        for peer, wis in QUOTED.get(study, {}).items()
    ]
    order = {study: place for place, study in enumerate(table.study.unique())}
    table = pd.concat([table, pd.DataFrame(quoted)]).sort_values("study", key=lambda x: x.map(order), kind="stable")
    gdm = table.loc[table.model == "GDM", ["study", "series", "wis"]].rename(columns={"wis": "of_gdm"})
    return table.merge(gdm, how="left").assign(of_gdm=lambda x: x.wis / x.of_gdm)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--data", type=Path, help="the folder of the CSV files")
    parser.add_argument("--models", nargs="+", default=["Ensemble", "GDM", "ChainLadder"])
    parser.add_argument("studies", nargs="*", default=list(STUDIES))
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", jaxur.JaxurWarning)
    table = league(
        [
            row | {"model": model}
            for study in arguments.studies
            for model in arguments.models
            for row in scored(study, getattr(jaxur, model)(), arguments.data)
        ]
    )
    print(table.round(3).to_string(index=False, na_rep=""))
    for title, studies in (("Tuned on", TUNED_ON), ("Left out", LEFT_OUT)) if "GDM" in arguments.models else ():
        ratios = table[table.model.isin(arguments.models) & table.study.isin(studies)].groupby("model").of_gdm
        summary = ratios.agg(geometric_mean=lambda x: np.exp(np.log(x).mean()), worst="max")
        print(f"{title}, the WIS over the GDM's:", summary.round(3).to_dict("index"))


if __name__ == "__main__":
    main()
