"""Reproduce the dengue study of Stoner and Economou, "Multivariate hierarchical frameworks for modelling delayed
reporting in count data": Rio de Janeiro as of week 114, under the GDM, the GLM and the GLM+.

    python scripts/dengue.py [DATA_FOLDER] [--method nuts] [--out output/dengue]
"""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd
from figures import band, panels
from matplotlib.figure import Figure

import jaxur
from jaxur.delay.plots import plot_checks
from jaxur.plotting.drawing import date_axis, figure_of, with_legend
from jaxur.presentation.sheets.sheet import GREY, INK, PALETTE

WEEK, HORIZON = 114, 6
MODELS = {"GDM": jaxur.GDM.paper(), "GLM": jaxur.GLM.paper(), "GLM+": jaxur.GLMPlus.paper()}
COLOURS = dict(zip(MODELS, PALETTE, strict=False))


def by_model(tables: dict[str, pd.DataFrame]) -> pd.DataFrame:
    return pd.concat(tables, names=["model"]).reset_index("model").drop(columns="series", errors="ignore")


def plot_effects(effects: pd.DataFrame) -> Figure:
    titles = {"trend": "Trend α", "season": "Season η", "delay.0": "Effect β on the first week's reports"}
    figure, axes = panels(3)
    for ax, (effect, title) in zip(axes, titles.items(), strict=True):
        for name, rows in effects[effects.effect == effect].groupby("model"):
            times = pd.DatetimeIndex(rows["at"])
            band(ax, times, rows.lower, rows.upper, "", COLOURS[name], 0.15)
            ax.plot(times, rows["mean"], color=COLOURS[name], label=name)
        ax.set_title(title, loc="left")
        date_axis(ax)
    return with_legend(figure)


def plot_predictions(predictions: pd.DataFrame) -> Figure:
    figure, (ax,) = panels(1)
    for name, rows in predictions.groupby("model"):
        band(ax, rows.time, rows.lower, rows.upper, "", COLOURS[name], 0.15)
        ax.plot(rows.time, rows["median"], color=COLOURS[name], label=name)
    ax.plot(rows.time, rows.truth, "o", color=INK, markersize=3, label="eventual total")
    ax.axvline(rows.time[rows.horizon == 0].item(), color=GREY, linestyle=":", label=f"week {WEEK}")
    ax.set(yscale="log", ylabel="cases", title="Nowcast and six-week forecast, with 95% intervals")
    date_axis(ax)
    return with_legend(figure)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument(
        "data", nargs="?", type=Path, help="a folder with the CSV files; by default they are downloaded"
    )
    parser.add_argument("--method", choices=["laplace", "nuts"], default="laplace")
    parser.add_argument("--out", type=Path, default=Path("output/dengue"))
    arguments = parser.parse_args()
    columns = {"reference": "notified", "report": "entered", "count": "cases"}
    whole = jaxur.datasets.load("dengue_rio", arguments.data, **columns, unit="week", max_delay=26, start="2011-01-03")
    fits = {
        name: jaxur.nowcast(whole.as_of(WEEK), model, method=arguments.method, horizon=HORIZON)
        for name, model in MODELS.items()
    }

    truth = whole.reported[0, : WEEK + HORIZON]
    replicates = {name: now.replicates() for name, now in fits.items()}
    layers = {"with": replicates["GDM"], "without": fits["GDM"].replicates(multinomial=True)}
    shares = pd.concat({name: x.shares().query("delay < 2") for name, x in layers.items()}, names=["dirichlet"])
    errors = by_model({name: x.covariance_errors() for name, x in replicates.items()})
    errors["log_mean_squared_error"] = np.log(errors.pop("mean_squared_error"))
    tables = {
        "predictions": by_model(
            {name: x.summary().assign(truth=truth).query("horizon > -26") for name, x in fits.items()}
        ),
        "effects": by_model({name: now.effects() for name, now in fits.items()}),
        "parameters": by_model({name: now.parameters() for name, now in fits.items()}),
        "checks": by_model({name: x.statistics() for name, x in replicates.items()}),
        "covariance_errors": errors,
        "share_coverage": shares.groupby(["dirichlet", "delay"]).covered.mean().reset_index(),
    }
    figures = {"effects": plot_effects(tables["effects"]), "predictions": plot_predictions(tables["predictions"])}
    figures |= {
        f"checks_{name}": figure_of(plot_checks(x))
        for name, x in (replicates | {"multinomial": layers["without"]}).items()
    }
    arguments.out.mkdir(parents=True, exist_ok=True)
    for name, table in tables.items():
        table.to_csv(arguments.out / f"{name}.csv", index=False)
    for name, figure in figures.items():
        figure.savefig(arguments.out / f"{name}.png", dpi=110)

    shown = {
        "Week 114, and six weeks on": tables["predictions"].query("horizon in (0, 6)").drop(columns="target"),
        "The complete weeks' totals": tables["checks"][tables["checks"].statistic.str.endswith("of totals")],
        "Errors in the columns' covariances, averaged": errors.groupby(["of", "model"], as_index=False)[
            ["bias", "log_mean_squared_error"]
        ].mean(),
        "Coverage of the first two weeks' shares by 95% intervals": tables["share_coverage"],
    }
    for title, table in shown.items():
        print(title, table.to_string(index=False, float_format="{:,.3f}".format), "", sep="\n")
    print(f"The tables and figures are in {arguments.out}")


if __name__ == "__main__":
    main()
