import io
import json

import numpy as np
import pandas as pd
import pytest
from scipy.sparse import csr_array
from scipy.sparse.csgraph import shortest_path

import jaxur
from jaxur import InputError, JaxurWarning
from jaxur.data import read_neighbours
from jaxur.data.reading.lookups import read_places

NAMES = pd.Index(["a", "b", "c", "d"])
PAIRS = [("a", "b"), ("c", "b"), ("c", "d")]
CHAIN = np.eye(4, k=1) + np.eye(4, k=-1)
LABELLED = pd.DataFrame(CHAIN, NAMES, NAMES)


def matrix(source, names=NAMES):
    target, source, weight = read_neighbours(source).among(names)
    found = np.zeros((len(names), len(names)))
    np.add.at(found, (target, source), weight)
    return found


@pytest.mark.parametrize(
    "source",
    [
        PAIRS,
        [*PAIRS, ("B ", "A"), ("a", "a")],
        pd.DataFrame(PAIRS, columns=["from", "to"]).assign(km=[3, 4, 5]),
        {"a": ["b"], "b": ["a", "c"], "d": "c"},
        CHAIN,
        CHAIN.astype(bool),
        CHAIN.tolist(),
        csr_array(CHAIN),
        pd.DataFrame(CHAIN),
        LABELLED.iloc[::-1, [2, 0, 1, 3]],
        LABELLED.reset_index(),
        LABELLED.reset_index(drop=True),
    ],
)
def test_every_form_gives_the_same_borders(source):
    np.testing.assert_array_equal(matrix(source), CHAIN)


@pytest.mark.parametrize(
    "text",
    [
        "district,neighbour\na,b\nc,b\nc,d\n",
        "a,b\nc,b\nc,d\n",
        "Borders\n\nfrom;to\r\na;b\r\nc;b\r\nc;d\r\n",
        '"","from","to"\n"1","a","b"\n"2","c","b"\n"3","c","d"\n',
        LABELLED.to_csv(),
        LABELLED.to_csv(index=False),
        LABELLED.to_csv(sep=";", decimal=","),
        LABELLED.to_csv(sep="\t", index_label=False),
    ],
)
def test_every_file_gives_the_same_borders(text, tmp_path):
    (path := tmp_path / "borders.csv").write_text(text)
    np.testing.assert_array_equal(matrix(path), CHAIN)


def test_codes_match_as_numbers_or_as_text():
    codes = pd.DataFrame({"one": [801, 803, 803], "other": [802.0, 802.0, 804.0]})
    for table in codes, codes.astype(int).to_numpy(), codes.assign(km=[1.5, 2, 3], road=1):
        np.testing.assert_array_equal(matrix(table, pd.Index(["0801", "0802", "0803", "0804"])), CHAIN)


def test_a_weight_leads_from_its_column_to_its_row():
    weights = pd.DataFrame([[0, 2.0], [5.0, 1.0]], ["b", "a"], ["b", "a"])
    np.testing.assert_array_equal(matrix(weights, NAMES[:2]), [[1, 5], [2, 0]])


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ([*PAIRS, ("d", "atlantis")], "names 'atlantis', which the data lack"),
        (LABELLED.mask(np.eye(4, k=2) > 0, -0.5), "negative weight -0.5 in row 'a', column 'c'"),
        (LABELLED.mask(np.eye(4, k=3) > 0), "no finite number in row 'a', column 'd'"),
        (CHAIN[:3], r"shape \(3, 4\).*square"),
        (CHAIN[:, :2], r"shape \(4, 2\).*square"),
        (pd.DataFrame(CHAIN[:, :3]), r"shape \(4, 3\).*square"),
        (LABELLED.iloc[:, :3], r"shape \(4, 3\).*square"),
        (CHAIN[:3, :3], r"shape \(3, 3\), but the data have 4 series"),
        (LABELLED.iloc[:3, :3], "no row and column for the series 'd'"),
        (LABELLED.rename(columns={"d": "e"}), "a column but no row for 'e'"),
        (["a", "b"], r"shape \(2,\)"),
    ],
)
def test_a_wrong_table_is_named(source, message):
    with pytest.raises(InputError, match=message):
        matrix(source)


def test_an_island_is_allowed_and_named():
    with pytest.warns(JaxurWarning, match="no neighbour for 'd'"):
        read_neighbours(PAIRS[:2]).warn_of_gaps(NAMES)


def square(name, x, y):
    ring = [[x, y], [x + 1, y], [x + 1, y + 1], [x, y + 1], [x, y]]
    properties = {"state_name": "north", "code": name}
    return {"type": "Feature", "properties": properties, "geometry": {"type": "Polygon", "coordinates": [ring]}}


def test_a_map_has_borders_across_slivers_but_not_at_corners(tmp_path):
    features = [square("a", 0, 0), square("b", 1.0001, 0), square("c", 1, 1), square("d", 2, 1), square("sea", 9, 9)]
    (path := tmp_path / "map.geojson").write_text(json.dumps({"type": "FeatureCollection", "features": features}))
    np.testing.assert_array_equal(matrix(path), CHAIN)
    with pytest.warns(JaxurWarning, match="shows 'sea'"):
        read_neighbours(path).warn_of_gaps(NAMES)
    with pytest.raises(InputError, match="no outline for the series 'e'"):
        matrix(path, pd.Index(list("abcde")))
    features[1]["geometry"] = {"type": "Point", "coordinates": [0, 0]}
    with pytest.raises(InputError, match="feature 2: its geometry is no polygon"):
        read_neighbours({"features": features})


def test_a_geometry_collection_gives_its_polygons():
    features = [square("a", 0, 0), square("b", 1, 0), square("c", 1, 1), square("d", 2, 1)]
    bare = [feature["geometry"] | {"properties": feature["properties"]} for feature in features]
    np.testing.assert_array_equal(matrix({"type": "GeometryCollection", "geometries": bare}), CHAIN)
    road = {"type": "LineString", "coordinates": [[0.5, 0.5], [2.5, 1.5]]}
    inner = {"type": "GeometryCollection", "geometries": [features[0]["geometry"], square("", 7, 7)["geometry"]]}
    features[0]["geometry"] = {"type": "GeometryCollection", "geometries": [road, inner]}
    np.testing.assert_array_equal(matrix({"features": features}), CHAIN)


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("longest", [2, 20])
def test_neighbourhood_orders_are_not_weights(seed, longest):
    rng, names = np.random.default_rng(seed), pd.RangeIndex(15)
    borders = np.triu(rng.random((15, 15)) < 0.15, 1)
    borders = (borders | borders.T).astype(float)
    orders = shortest_path(borders, unweighted=True)
    orders[orders > longest] = 0
    with pytest.warns(JaxurWarning, match="neighbourhood orders"):
        np.testing.assert_array_equal(matrix(orders, names), borders)
    for weights in (10 * orders, rng.integers(1, 4, (15, 15)) * borders):
        np.testing.assert_array_equal(matrix(weights, names), weights)


@pytest.mark.parametrize(
    ("regions", "weights", "limit"),
    [(20_000, "power_law", "10,000"), (20_000, "neighbours", "10,000"), (600, "power_law", "90,000")],
)
def test_too_many_regions_are_refused(monkeypatch, regions, weights, limit):
    monkeypatch.setattr("jaxur.coupled.fitting.network.MAX_PAIRS", 90_000)
    model = jaxur.CoupledEpidemic(0.5, [(n, n + 1) for n in range(regions - 1)], weights=weights)
    with pytest.raises(InputError, match=f"limit.* {limit}"):
        jaxur.fit(model, np.random.default_rng(0).poisson(5, (regions, 12)))


@pytest.mark.parametrize(
    "text",
    [
        'to,a,b,c\na,0,"1,200.5",3\nb,4,0,5\nc,6,7,0\nTotal,10,"1,207.5",8',
        "c;b;a;to\n3;1.200,5;0;a\n5;0;4;b\n0;7;6;c",
        ",from,,\nto,a,b,c\n,trips,trips,trips\na,0,1200.5,3\nb,4,0,5\nc,6,7,0",
        "to,a,b,c,remark\na,0,1 200.5,3,ok\nb,4,0,5,ok\nc,6,7,0,ok",
    ],
)
def test_a_matrix_as_a_spreadsheet_has_it(text):
    links = jaxur.read_neighbours(io.StringIO(text)).to_frame().set_index(["target", "source"])["weight"]
    assert links.unstack(fill_value=0).to_numpy().tolist() == [[0, 1200.5, 3], [4, 0, 5], [6, 7, 0]]


@pytest.mark.parametrize(
    "text",
    [
        'location,population\n01,"5,108,468"\n02,"733,406"',
        "Census of 2023\n\nlocation;population\n01;5.108.468\n02;733.406",
        ",location,population \n1,01,5 108 468\n2,02,733406",
    ],
)
def test_populations_as_a_spreadsheet_has_them(text):
    assert read_places(io.StringIO(text)).to_dict("list") == {"location": ["01", "02"], "population": [5108468, 733406]}
