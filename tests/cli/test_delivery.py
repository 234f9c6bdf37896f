import csv
import io
import os
import re
import shlex
import signal
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
import typer

from jaxur.cli import files
from jaxur.cli.app import build
from jaxur.cli.out_folder import LEDGER
from jaxur.cli.output import OutputOptions, deliver, print_csv
from jaxur.presentation import terminal
from jaxur.presentation.analysis import Analysis
from jaxur.presentation.cells import cells, overview

pytest.importorskip("jaxur.endemic")

FIT = "fit", "endemic", "counts.csv", "--reporting", "0.25"
NAMES = ["=1+1", "@SUM(A1)", "-2+3", "\tx", 'a,"b"\nc', "<b>", "../x", "NA", "01001", "-5", "東京", "\x1b[2Jx"]
TABLE = pd.DataFrame({"series": NAMES, "value": np.r_[np.nan, np.inf, -1.5, np.arange(9)]})
posix = pytest.mark.skipif(os.name != "posix", reason="needs POSIX links, pipes and signals")


def python(code, **options):
    streams = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    return subprocess.Popen([sys.executable, "-c", code], **streams | options)


def every_command(command=None, path=()):
    command = command or typer.main.get_command(build())
    yield path
    for name, inner in getattr(command, "commands", {}).items():
        yield from every_command(inner, (*path, name))


@pytest.mark.parametrize("path", list(every_command()), ids=" ".join)
def test_help_has_examples_that_parse(cli, path):
    if not path:
        pytest.importorskip("jaxur.delay")
    done = cli(*path, "--help")
    lines = re.findall(r"^(?:Example:)? +jaxur (.*)", done.out.partition("\nExample")[2].join(["Example", ""]), re.M)
    assert done.code == 0
    assert lines
    for line in lines:
        arguments = shlex.split(line.partition(" > ")[0])
        assert cli(*arguments, "--help").code == 0, line


def test_help_imports_nothing_heavy():
    code = (
        "import sys; from jaxur.cli.app import run; run(['--help']); run(['fit', 'endemic', '-h']); print(*sys.modules)"
    )
    modules = set(python(code).communicate()[0].splitlines()[-1].split())
    assert "jaxur.cli.commands.fit" in modules
    assert not {"jax", "numpy", "pandas", "matplotlib", "rich", "pydantic"} & modules


def test_csv_keeps_text_as_text():
    table = TABLE.assign(**{"=head": pd.Timestamp("2020-03-01"), "count": pd.array([None, *range(11)], "Int64")})
    files.write_csv(table, stream := io.BytesIO())
    header, *rows = csv.reader(io.StringIO(stream.getvalue().decode(), newline=""))
    assert header == ["series", "value", "'=head", "count"]
    assert [row[0] for row in rows] == [f"'{name}" for name in NAMES[:4]] + NAMES[4:]
    assert rows[0][1:] == ["", "2020-03-01", ""]
    assert rows[2][1:] == ["-1.5", "2020-03-01", "1"]


def test_json_is_strict_and_keeps_names(capsys):
    import json

    deliver(Analysis("t", TABLE, total=np.int64(12)), OutputOptions(json=True))
    rows = json.loads(capsys.readouterr().out)["summary"]
    assert [row["series"] for row in rows] == NAMES
    assert [row["value"] for row in rows[:3]] == [None, None, -1.5]


def test_a_table_fits_the_terminal_and_loses_nothing():
    table = TABLE.assign(**{f"column{i}": 1000.25 + i for i in range(12)})
    analysis = Analysis("t", table, findings=["word " * 40 + "\x1b]0;title\x07"])
    narrow, piped = terminal.render(analysis, 50, every_row=False), terminal.render(analysis, None, every_row=True)
    assert max(map(len, narrow.splitlines())) <= 50
    assert all(f"column{i}" in narrow for i in range(12))
    assert [len(line.split()) for line in piped.splitlines()[:13]] == [14] * 13
    assert "\x1b" not in narrow + piped


def test_small_and_large_numbers_keep_their_meaning():
    assert cells(pd.Series([0.5, 0.25, 2e-9, 0, np.nan])) == ["0.500", "0.250", "2.0e-09", "0.000", "-"]
    assert cells(pd.Series([1234567.0, 3.0])) == ["1234567", "3"]


def test_thousands_of_series_get_an_overview():
    table = pd.DataFrame({"series": [f"s{i}" for i in range(2001)], "R": np.linspace(0, 2, 2001)})
    text = terminal.render(Analysis("t", table), 80, every_row=False)
    assert len(text.splitlines()) < 30
    assert re.search(r"median +1.000", text)
    assert "s2000" in terminal.render(Analysis("t", table), None, every_row=True)
    twice = pd.concat([table.assign(reporting=0.5), table.assign(reporting=1.0, R=table["R"] / 2)])
    assert overview(twice.reset_index(drop=True)).table.to_dict("list") == {"reporting": [0.5, 1], "R": [1, 0.5]}


@posix
@pytest.mark.parametrize(
    "flags",
    [
        "--report counts.csv",
        "--report link.html",
        "--report hard.html",
        "--report new/../hard.html",
        "--report .",
        "--report pipe",
        "--report other.xlsx",
        "--report counts.csv/r.html",
        "--report same --out same",
        "--out counts.csv",
        "--out counts.csv/inner",
    ],
)
def test_a_bad_destination_is_refused_before_reading(cli, counts_file, flags):
    Path("link.html").symlink_to(counts_file)
    Path("hard.html").hardlink_to(counts_file)
    os.mkfifo("pipe")
    before = counts_file.read_bytes()
    done = cli(*FIT, *flags.split())
    assert done.code == 2
    assert done.err.startswith("Error: --")
    assert counts_file.read_bytes() == before
    assert len(list(Path().iterdir())) == 4


def test_a_table_never_replaces_the_input_or_leaves_its_folder(tmp_path, capsys):
    (given := tmp_path / "series.csv").write_text("mine")
    tables = {"series": lambda: TABLE, "../x": lambda: TABLE}
    deliver(Analysis("t", TABLE, tables=tables), OutputOptions(out=tmp_path), [given])
    assert given.read_text() == "mine"
    assert {path.name for path in tmp_path.glob("[!.]*")} == {"series.csv", "series-output.csv", "x.csv"}
    assert "series-output.csv" in capsys.readouterr().err


def test_a_run_that_breaks_off_leaves_earlier_results(tmp_path):
    def interrupted():
        raise KeyboardInterrupt

    (tmp_path / "first.csv").write_text("earlier")
    with pytest.raises(KeyboardInterrupt):
        deliver(Analysis("t", TABLE, tables={"first": lambda: TABLE, "second": interrupted}), OutputOptions(tmp_path))
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {"first.csv": "earlier"}


def write_tables(folder, names, value, **options):
    tables = {name: lambda: pd.DataFrame({"value": [value]}) for name in names}
    result = SimpleNamespace(save=lambda path: path.write_text(str(value)))
    deliver(Analysis("t", TABLE, tables=tables), OutputOptions(folder, **options), [folder / "read.csv"], result)
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def test_a_reused_folder_loses_only_jaxurs_own_tables(tmp_path, capsys):
    write_tables(tmp_path, ["kept", "stale", "edited", "read"], 1)
    for name in ("edited.csv", "forecast.csv", "notes.txt"):
        (tmp_path / name).write_text("mine")
    after = write_tables(tmp_path, ["kept"], 2)
    assert after.keys() - {LEDGER} == {"kept.csv", "edited.csv", "read.csv", "forecast.csv", "notes.txt"}
    assert after["kept.csv"] == b"value\n2\n"
    assert re.search(
        "edited.csv is from an earlier run.*removed an earlier run's stale.csv", capsys.readouterr().err, re.S
    )


@pytest.mark.parametrize("locked", ["fit.jaxur", "a.csv", "b.csv", "stale.csv"])
def test_a_locked_file_leaves_every_earlier_result(tmp_path, monkeypatch, locked):
    def as_on_windows(function):
        def guarded(*paths, **options):
            if locked in [Path(path).name for path in paths]:
                raise PermissionError(13, "Access is denied")
            return function(*paths, **options)

        return guarded

    others = {"report": tmp_path / "r.html", "save": tmp_path / "fit.jaxur"}
    before = write_tables(tmp_path, ["a", "b", "stale"], 1, **others)
    for name in ("replace", "rename", "unlink"):
        monkeypatch.setattr(os, name, as_on_windows(getattr(os, name)))
    with pytest.raises(PermissionError, match=f"close it there. Nothing earlier was lost.*{locked}"):
        write_tables(tmp_path, ["new", "a", "b"], 2, **others)
    assert {path.name: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_a_run_without_a_result_replaces_nothing(tmp_path, capsys):
    def failing(folder, **others):
        analysis = Analysis("t", TABLE, tables={"a": lambda: TABLE}, failed=2, total=2)
        with pytest.raises(typer.Exit) as stop:
            deliver(analysis, OutputOptions(folder, **others), (), SimpleNamespace(save=Path.touch))
        assert stop.value.exit_code == 1
        return {path.name: path.read_bytes() for path in folder.iterdir()}

    others = {"report": tmp_path / "r.html", "save": tmp_path / "fit.jaxur"}
    assert write_tables(tmp_path, ["a", "b"], 1, **others) == failing(tmp_path, **others)
    assert "the earlier ones stay in" in capsys.readouterr().err
    assert "a.csv" in failing(tmp_path / "new")


@pytest.mark.parametrize("broken", ["page", "hub"])
def test_tables_are_kept_when_only_the_page_or_a_hubs_file_fails(tmp_path, monkeypatch, broken):
    def made(what, content):
        return lambda *_: 1 / 0 if what == broken else content

    monkeypatch.setattr("jaxur.presentation.documents.as_html", made("page", "text"))
    analysis, output = Analysis("t", TABLE, tables={"a": lambda: TABLE}), OutputOptions(tmp_path, tmp_path / "page")
    with pytest.raises(ZeroDivisionError):
        deliver(analysis, output, submission=made("hub", [("hub", b"")]))
    assert {path.name for path in tmp_path.iterdir()} == {LEDGER, "a.csv", "page", "hub"} - {broken}


@posix
@pytest.mark.parametrize(("flag", "name"), [("--out", "o/reported.csv"), ("--save", "o")])
def test_a_failed_write_names_its_file(cli, flag, name):
    import resource

    command = "simulate", "endemic", "--reporting", 1, "--param", "nu=15,phi=0.4,kappa=0.3,psi=0.1,lambda1=50"
    assert cli(*command).code == 0
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (200, before[1]))
    try:
        done = cli(*command, flag, "o")
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)
    assert done.code == 4 and f"{name}: File too large" in done.err
    assert not [path for path in Path().rglob("*") if path.is_file()]


@pytest.mark.parametrize("code_page", ["cp1252", "cp850", "ascii"])
def test_a_pipe_in_a_legacy_code_page(monkeypatch, code_page):
    monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(pipe := io.BytesIO(), code_page))
    deliver(Analysis("t", TABLE, findings=["π − κ"]), OutputOptions())
    assert b"pi - kappa" in pipe.getvalue()
    print_csv(TABLE)
    assert "東京".encode() in pipe.getvalue()


def test_a_closed_pipe_on_windows(tmp_path, monkeypatch):
    def closed(_):
        raise OSError(22, "Invalid argument")

    with (tmp_path / "pipe").open("w") as stream, monkeypatch.context() as patch, pytest.raises(typer.Exit) as stop:
        patch.setattr(
            sys, "stdout", SimpleNamespace(write=closed, encoding="cp1252", fileno=stream.fileno, isatty=bool)
        )
        write_tables(tmp_path, ["a"], 1)
    assert stop.value.exit_code == 141
    assert (tmp_path / "a.csv").exists()


def test_a_file_for_a_hub(cli, counts_file, hub):
    folder = hub.make(first="2023-12-10", location={"required": ["North"], "optional": ["S"]})
    done = cli(
        *FIT, "--hub", folder, "--hub-model", "a-b", "--hub-location", "South=S", "--hub-type", "sample", "--out", "o"
    )
    assert done.code == 0
    assert "no location for the series 'West'" in done.err
    assert not Path("o/hubverse.csv").exists()
    (sent := folder / "model-output" / "a-b").mkdir(parents=True)
    table = hub.validated(Path("o/2024-01-07-a-b.csv").rename(sent / "2024-01-07-a-b.csv"))
    assert set(zip(table["location"], table["horizon"], strict=True)) == {
        (x, h) for x in ("North", "S") for h in range(4)
    }
    assert "needs --hub" in cli(*FIT, "--hub-target", "x").err


def test_a_nowcast_for_a_hub_and_its_report(cli, hub):
    pytest.importorskip("jaxur.delay")
    weeks, rng = pd.date_range(end="2024-02-11", periods=40, freq="7D"), np.random.default_rng(0)
    rows = [(week, week + pd.Timedelta(weeks=delay), rng.poisson(100)) for week in weeks for delay in range(3)]
    table = pd.DataFrame(rows, columns=["reference_date", "report_date", "count"]).assign(location="US")
    table[table["report_date"] <= weeks[-1]].to_csv("cases.csv", index=False)
    folder = hub.make(horizon={"required": [-2, -1]})
    flags = "--model", "chain-ladder", "--hub", folder, "--out", "results", "--report", "r.html"
    assert cli("nowcast", "cases.csv", *flags).code == 0
    (sent := folder / "model-output" / "team-jaxur").mkdir(parents=True)
    name = "2024-02-24-team-jaxur.csv"
    medians = hub.validated(Path("results", name).rename(sent / name)).query("output_type_id == 0.5")
    np.testing.assert_allclose(medians["value"], [300, 300], rtol=0.25)
    held = re.search(r"nowcasts held (\d+)% of the last 12 weeks", Path("r.html").read_text(encoding="utf-8"))
    assert int(held[1]) >= 75


@pytest.mark.parametrize(
    ("error", "code"), [(OSError(28, "No space left"), 4), (MemoryError(), 4), (KeyError("x"), 70)]
)
def test_other_errors_have_their_codes(cli, counts_file, monkeypatch, error, code):
    def broken(*_, **__):
        raise error

    monkeypatch.delenv("JAXUR_DEBUG", raising=False)
    monkeypatch.setattr("jaxur.cli.commands.fit.load_counts", broken)
    done = cli(*FIT)
    assert done.code == code
    assert len(done.err.splitlines()) == 1


@posix
def test_a_closed_pipe_still_gets_the_files(cli, counts_file, monkeypatch):
    reader, writer = os.pipe()
    os.close(reader)
    with os.fdopen(writer, "w") as stream, monkeypatch.context() as patch:
        patch.setattr(sys, "stdout", stream)
        done = cli(*FIT, "--out", "results")
    assert done.code == 141
    assert "Error" not in done.err
    assert Path("results/estimates.csv").exists()


@posix
def test_ctrl_c_stops_compiled_code_and_removes_drafts(tmp_path):
    code = """
import hashlib, pathlib, signal
from jaxur.cli import files, process
signal.signal(signal.SIGINT, signal.default_int_handler)
process.prepare()
with files.Drafts() as drafts, drafts.open(pathlib.Path("table.csv")):
    print("ready", flush=True)
    hashlib.pbkdf2_hmac("sha512", b"", b"", 2**31 - 1)
"""
    with python(code, cwd=tmp_path) as child:
        try:
            assert child.stdout.readline() == "ready\n"
            child.send_signal(signal.SIGINT)
            assert child.communicate(timeout=60)[1] == "Interrupted.\n"
        finally:
            child.kill()
    assert child.returncode == 130
    assert not list(tmp_path.iterdir())


def test_a_report_with_plots_needs_no_matplotlib(tmp_path):
    page = tmp_path / "page.html"
    arguments = ["simulate", "endemic", "--reporting", "0.5", "--length", "30", "--report", str(page), "--param"]
    arguments.append("nu=15,phi=0.4,kappa=0.3,psi=0.1,lambda1=50")
    code = f"import sys; from jaxur.cli.app import run; run({arguments}); print(*sys.modules)"
    assert "matplotlib" not in python(code).communicate()[0].splitlines()[-1].split()
    assert '<img alt="Plot. Simulated series' in page.read_text(encoding="utf-8")


def test_the_script_keeps_its_exit_code_and_runs_other_exit_handlers(tmp_path):
    code = (
        "import atexit, sys, jaxur.__main__ as own; main = own.main; sys.argv[1:] = ['check', 'absent.csv'];"
        "own.main = lambda: (atexit.register(print, 'cleaned', end=''), main()); own.script()"
    )
    ended = subprocess.run([sys.executable, "-c", code], cwd=tmp_path, capture_output=True, text=True, check=False)
    assert (ended.returncode, ended.stdout) == (2, "cleaned") and "absent.csv" in ended.stderr
