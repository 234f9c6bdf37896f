"""tests/stored holds what each version of the format wrote. Those files never change."""

import datetime
import json
import shutil
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpyro import distributions
from scipy import stats

import jaxur
from jaxur import InputError
from jaxur.engine.storage.archive import digest, read_archive, write_archive
from jaxur.engine.storage.kinds import kinds

STORED = Path(__file__).parents[1] / "stored" / "v1"
SUMS = json.loads((STORED / "column_sums.json").read_text())
SAMPLES = {
    "endemic": "bootstrap fit fit_formula forecast posterior sensitivity simulation study",
    "inar": "fit_inar",
    "delay": "backtest nowcast nowcast_glm nowcast_glm_plus nowcast_ladder replicates",
    "arma": "fit_arma mixture orders",
    "bdi": "indicators",
}
FAMILY_OF = {name: family for family, names in SAMPLES.items() for name in names.split()}


def sample(name):
    pytest.importorskip(f"jaxur.{FAMILY_OF[name]}")
    return STORED / f"{name}.jaxur"


@pytest.fixture
def again(tmp_path):
    def through_a_file(item):
        write_archive(tmp_path / "item.jaxur", item, kinds())
        return read_archive(tmp_path / "item.jaxur", kinds())

    return through_a_file


@pytest.mark.parametrize("name", SUMS)
def test_version_1_gives_the_tables_that_it_gave_before_it_was_saved(name, tmp_path):
    result = jaxur.load(sample(name))
    for method, sums in SUMS[name].items():
        table = getattr(result, method)().rename(columns=str)[list(sums)]
        np.testing.assert_allclose(table.abs().replace(np.inf, np.nan).sum(), list(sums.values()), rtol=1e-6)
    result.save(tmp_path / "copy")
    copy = jaxur.load(tmp_path / "copy")
    assert type(copy) is type(result) and digest(copy, kinds()) == digest(result, kinds())


def test_a_loaded_fit_forecasts_as_the_original_did(shows):
    fit, forecast = (jaxur.load(sample(name)) for name in ("fit", "forecast"))
    drawn = fit.forecast_draws(3, draws=4000)
    assert drawn.times.equals(forecast.times) and (forecast.message == "").all()
    # The samplers have changed since, so the saved draws are compared by their law.
    for saved, new in (forecast.reported, drawn.reported), (forecast.true, drawn.true):
        assert (stats.ks_2samp(saved, new, method="asymp").pvalue > 1e-3).all()
    assert list(fit["Süd"].panel.names) == ["Süd"] and fit.panel.times[0] == pd.Timestamp("2020-08-03")
    assert shows(forecast.plot(), forecast.summary().query("target == 'reported'")[["median", "lower", "upper"]])


def test_loaded_nowcasts_plot(shows):
    scores, now = jaxur.load(sample("backtest")), jaxur.load(sample("nowcast"))
    assert shows(scores.plot_scores(), scores.groupby(["model", "horizon"])["wis"].mean())
    assert shows(now.plot_effects(), now[:1].effects().query("effect != 'intercept'")["median"])


def test_loaded_indicators_give_trends():
    assert set(jaxur.load(sample("indicators")).trend().series) == {"Nord", "Süd"}


def test_a_checkpoint_of_version_1_resumes(tmp_path, monkeypatch):
    fit = jaxur.load(sample("fit"))
    monkeypatch.setattr("jaxur.inference.search._search_part", lambda *_: pytest.fail("it was fitted again"))
    with pytest.warns(jaxur.JaxurWarning, match=r"jaxur version 0\.1\.0"):
        resumed = jaxur.fit(fit.model, fit.panel, checkpoint=shutil.copytree(STORED / "checkpoint", tmp_path / "job"))
    pd.testing.assert_frame_equal(resumed.estimates, fit.estimates)


def test_tables_keep_their_types(again):
    table = pd.DataFrame(
        {
            "text": ["NA", None, "=1"],
            "count": pd.array([1, None, 3], "Int64"),
            "day": pd.date_range("2020-01-01", periods=3, tz="Europe/Madrid"),
            "month": pd.period_range("2020-01", periods=3, freq="M"),
            "group": pd.Categorical(["b", "a", None], ["b", "a"], ordered=True),
            "mixed": [datetime.date(2020, 1, 1), ("a", 1), np.inf],
            7: np.float32([np.nan, 1, 2]),
        },
        pd.MultiIndex.from_arrays([["a", "a", "b"], pd.date_range("2021-01-04", periods=3)], names=["series", None]),
    )
    pd.testing.assert_frame_equal(again(table), table)
    pd.testing.assert_frame_equal(again(table[:0]), table[:0])
    for index in pd.date_range("2020-01-06", periods=2, freq="W-MON"), pd.period_range("2020", periods=2, freq="Y"):
        pd.testing.assert_series_equal(again(pd.Series([0.1, 0.2], index)), pd.Series([0.1, 0.2], index))


@pytest.mark.parametrize(
    "prior",
    [
        distributions.Uniform(0.1, 0.4),
        distributions.TruncatedNormal(0.3, 0.1, low=0.0, high=1.0),
        distributions.LogNormal(-2.0, 0.1),
        distributions.TransformedDistribution(distributions.Normal(), distributions.transforms.SigmoidTransform()),
    ],
)
def test_priors_keep_their_density(again, prior):
    pytest.importorskip("jaxur.delay")
    assert again(jaxur.GDM(reporting=prior)).reporting.log_prob(0.2) == prior.log_prob(0.2)


def test_a_users_model_needs_its_class(again, tmp_path):
    pytest.importorskip("jaxur.endemic")

    class Mine(jaxur.EndemicEpidemic):
        pass

    assert type(again(Mine(0.3))) is Mine
    with pytest.raises(InputError, match=r"changed\.jaxur: it needs the class Yours"):
        jaxur.load(rewritten(tmp_path / "item.jaxur", tmp_path, lambda text: text.replace("Mine", "Yours")))


def rewritten(source, folder, change):
    with zipfile.ZipFile(source) as old, zipfile.ZipFile(folder / "changed.jaxur", "w") as new:
        for name in old.namelist():
            new.writestr(name, change(old.read(name).decode()) if name == "manifest.json" else old.read(name))
    return folder / "changed.jaxur"


def test_newer_foreign_and_absent_files_are_named_as_such(tmp_path):
    with pytest.raises(InputError, match=r"format version 2.*upgrade"):
        jaxur.load(rewritten(sample("fit"), tmp_path, lambda text: text.replace('"version": 1', '"version": 2')))
    with pytest.raises(InputError, match="not a file that jaxur saved"):
        jaxur.load(__file__)
    with pytest.raises(InputError, match=r"absent\.jaxur cannot be opened"):
        jaxur.load(tmp_path / "absent.jaxur")


def test_damage_is_refused_or_harmless(tmp_path):
    content, whole = sample("fit").read_bytes(), digest(jaxur.load(sample("fit")), kinds())
    rng, refused = np.random.default_rng(0), 0
    for place in rng.integers(len(content), size=150):
        flipped = content[:place] + bytes([content[place] ^ 1 << rng.integers(8)]) + content[place + 1 :]
        (tmp_path / "bad").write_bytes(flipped if place % 3 else content[:place])
        try:
            assert digest(jaxur.load(tmp_path / "bad"), kinds()) == whole
        except InputError as error:
            refused += "bad is damaged" in str(error)
    assert refused > 90


def test_a_save_that_fails_leaves_the_earlier_file(tmp_path):
    path = Path(shutil.copy(sample("fit"), tmp_path))
    with pytest.raises(InputError, match="function cannot be saved"):
        write_archive(path, [np.zeros(3), lambda: 0], kinds())
    assert [file.read_bytes() for file in tmp_path.iterdir()] == [sample("fit").read_bytes()]
