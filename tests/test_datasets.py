import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

import pandas as pd
import pytest

from jaxur import datasets
from jaxur.errors import InputError

PINNED = [name for name, dataset in datasets.DATASETS.items() if dataset.location]


@pytest.fixture
def served(monkeypatch, tmp_path):
    """The files of a local mirror, by their location."""
    files = {}

    class Mirror(BaseHTTPRequestHandler):
        def do_GET(self):
            self.send_response(200 if self.path[1:] in files else 404)
            self.end_headers()
            self.wfile.write(files.get(self.path[1:], b""))

    with HTTPServer(("127.0.0.1", 0), Mirror) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        monkeypatch.setenv("JAXUR_DATA_URL", f"http://127.0.0.1:{server.server_port}")
        monkeypatch.setenv("JAXUR_DATA", str(tmp_path))
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        yield files
        server.shutdown()


@pytest.mark.parametrize("name", PINNED)
def test_a_download_gives_the_known_table_and_is_cached(shared, served, name):
    location, known = datasets.DATASETS[name].location, shared / "data" / f"{name}.csv"
    original = known if location.endswith(".csv") else shared / "data" / "source" / location.rsplit("/", 1)[1]
    served[location] = original.read_bytes()
    file = datasets.fetch(name)
    assert sorted(file.read_text().splitlines()) == sorted(known.read_text().splitlines())
    served.clear()
    assert datasets.fetch(name) == file


def test_a_failed_download_says_what_to_get_and_where_to_put_it(served, tmp_path):
    with pytest.raises(InputError, match=r"failed.*Data/HPV\.csv and put it at") as error:
        datasets.fetch("hpv_catalonia")
    assert str(tmp_path / "HPV.csv") in str(error.value)
    served[datasets.DATASETS["hpv_catalonia"].location] = b"something else"
    with pytest.raises(InputError, match="wrong checksum"):
        datasets.fetch("hpv_catalonia")
    assert not list(tmp_path.iterdir())


def test_a_path_stands_in_for_the_download(served, tmp_path):
    with pytest.raises(InputError, match="Give the path"):
        datasets.fetch("covid_spain_regions")
    (tmp_path / "own").mkdir()
    table = pd.DataFrame({"fecha": ["2020-03-01", "2020-03-02"], "num_casos": [3, 4]})
    table.to_csv(tmp_path / "own" / "covid_spain_regions.csv", index=False)
    assert datasets.load("covid_spain_regions", tmp_path / "own").values.tolist() == [[3, 4]]
