"""The public triangles that the nowcast benchmarks use, from a folder or else downloaded."""

from pathlib import Path

import numpy as np
import pandas as pd

import jaxur


def rio(folder: Path | None) -> jaxur.Triangle:
    columns = {"reference": "notified", "report": "entered", "count": "cases"}
    return jaxur.datasets.load("dengue_rio", folder, **columns, unit="week", max_delay=26, start="2011-01-03")


def germany(folder: Path | None) -> jaxur.Triangle:
    columns = {"reference": "reference_date", "report": "report_date", "count": "count", "series": "age_group"}
    return jaxur.datasets.load("covid_hospital_germany", folder, **columns, unit="day", max_delay=40)


def colombia(folder: Path | None) -> jaxur.Triangle:
    return from_file(folder, "covid_colombia", unit="day", max_delay=21, start="2020-03-02")


def parana(folder: Path | None) -> jaxur.Triangle:
    """Severe respiratory infections in the whole state, and in its two largest health regions."""
    table = pd.read_csv(jaxur.datasets.fetch("sari_parana", folder))
    regions = table.groupby("regionalsaude").Notifications.sum().nlargest(2).index
    weeks = table.groupby(["epiyear", "epiweek"]).ngroup()
    delays = table[[f"d{delay}" for delay in range(27)]].fillna(0)
    parts = [delays, *(delays.mul(table.regionalsaude == region, axis=0) for region in regions)]
    counts = np.stack([part.groupby(weeks).sum() for part in parts])
    return jaxur.Triangle(counts, "2009-01-04", "week", ["state", *(f"{region:.0f}" for region in regions)])


def from_file(folder: Path | None, name: str, **options) -> jaxur.Triangle:
    """A table of reference_date, report_date and count that has no pinned download."""
    file = (folder or Path()) / f"{name}.csv"
    if not file.is_file():
        raise FileNotFoundError(f"{file} is needed: name its folder with --data.")
    return jaxur.read_triangle(file, reference="reference_date", report="report_date", count="count", **options)


def interval_gaps(laplace, nuts) -> np.ndarray:
    """For each incomplete period, how far the ends of two 95% intervals lie apart, in widths of the second."""
    ends = [np.quantile(now.draws[:, 0, -now.triangle.max_delay :], [0.025, 0.975], axis=0) for now in (laplace, nuts)]
    return np.abs(ends[0] - ends[1]).max(axis=0) / np.maximum(ends[1][1] - ends[1][0], 1)
