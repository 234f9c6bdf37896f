import numpy as np
import pandas as pd
import pytest

from jaxur import Panel
from jaxur.results.hierarchy import add_up, add_up_revisions


@pytest.mark.parametrize("unknown", [0, 0.01, 0.06, 0.2])
@pytest.mark.parametrize(("level", "parts", "length"), [(8, 2, 60), (40, 3, 30), (3, 16, 100), (50_000, 6, 40)])
def test_a_total_is_found_under_any_label(noisy, rng, unknown, level, parts, length):
    groups = noisy(level * rng.uniform(0.5, 1.5, parts), length, parts)
    total = groups.sum(axis=0) + rng.poisson(unknown * groups.sum(axis=0))
    panel = Panel(np.insert(groups, 1, total, axis=0), [f"group {n}" for n in range(parts + 1)])
    assert np.flatnonzero(panel.is_total).tolist() == np.flatnonzero(panel.counted_once).tolist() == [1]
    assert panel.take(~panel.is_total).counted_once.all()


@pytest.mark.parametrize("level", [2, 50, 1e6])
@pytest.mark.parametrize("shares", [(2, 1, 1), (2.1, 1, 1), (1, 1, 1, 1, 1), (5, 2, 2, 1)])
def test_a_large_region_is_no_total(rng, level, shares):
    season = np.exp(np.sin(np.arange(100) / 8))
    for _ in range(10):
        assert Panel(rng.poisson(level * np.outer(shares, season))).counted_once.all()


def test_a_label_settles_a_total_beside_only_some_of_its_parts(noisy):
    groups = noisy(20, 12, 5)
    panel = Panel([groups.sum(axis=0), *groups[:2]], ["All ages", "0-4", "5-14"])
    assert panel.counted_once.tolist() == [True, False, False]


@pytest.mark.parametrize(
    ("whole", "part", "is_total"),
    [
        ("US", "06", 1),
        ("US", "TX", 1),
        ("United States", "Ohio", 1),
        ("DE", "DE-BY", 1),
        ("00+", "80+", 1),
        ("US", "Canada", 0),
        ("US", "CA", 0),
        ("DE", "FR", 0),
    ],
)
def test_a_nation_beside_one_of_its_regions(noisy, whole, part, is_total):
    regions = noisy(20, 30, 12)
    assert Panel([regions[0], regions.sum(axis=0)], [part, whole]).counted_once.tolist() == [not is_total, True]
    assert Panel([regions.sum(axis=0), regions[0]], [part, whole]).counted_once.all()


def test_a_total_is_not_forecast_from_a_small_share_of_its_parts():
    draws, past = np.array([[[1000.0], [5.0]]]), np.array([[1000.0] * 9, [20.0] * 9])
    add_up(draws, past, {0: np.array([1])})
    add_up_revisions(draws, past, {0: np.array([1])})
    assert draws.ravel().tolist() == [1000, 5]


@pytest.mark.parametrize("left_out", [[], ["DE"], ["x"]])
def test_margins_of_two_breakdowns_count_each_case_once(noisy, left_out):
    cube = noisy(15, 50, 12).reshape(4, 3, 50)
    full = np.concatenate([cube, cube.sum(axis=0, keepdims=True)])
    full = np.concatenate([full, full.sum(axis=1, keepdims=True)], axis=1).reshape(20, 50)
    names = pd.MultiIndex.from_product([["BY", "BE", "HH", "SN", "DE"], ["young", "middle", "old", "x"]])
    panel = Panel(full, names).take(np.array([not set(name) & set(left_out) for name in names]))
    assert panel.values[panel.counted_once].sum() == cube.sum()
    assert (~panel.is_total).sum() == 12


@pytest.mark.parametrize("with_nation", [False, True])
def test_regions_beside_their_districts_count_each_case_once(noisy, with_nation):
    districts = noisy(15, 50, 7)
    sums = [districts[:3].sum(axis=0), districts[3:].sum(axis=0), *[districts.sum(axis=0)] * with_nation]
    panel = Panel([*districts, *sums])
    assert panel.values[panel.counted_once].sum() == districts.sum()
    assert not panel.is_total[:7].any() and panel.is_total[7:].all()


def test_pooling_keeps_the_cases_of_unknown_age(triangle_of, reports, rng):
    groups = [reports(level).assign(age=age) for age, level in (("a", 10), ("b", 30), ("c", 20))]
    everyone = groups[0].assign(
        age="Deutschland", n=sum(group.n for group in groups) + rng.poisson(0.6, len(groups[0]))
    )
    assert triangle_of(pd.concat([*groups, everyone]), pool=True).reported.sum() == everyone.n.sum()
