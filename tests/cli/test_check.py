import pandas as pd


def test_check_names_an_artefact_and_its_remedy(cli, weekly_counts, tmp_path):
    weekly_counts = weekly_counts * 3
    weekly_counts.iloc[:30, 1] = 0
    weekly_counts.to_csv("counts.csv")
    run = cli("check", "counts.csv", "--out", "found", "--strict")
    table = pd.read_csv(tmp_path / "found" / "check.csv")
    assert run.code == 3 and "--start" in run.out and "start=" not in run.out
    assert table.drop(columns="advice").to_numpy().tolist() == [["South", "leading_zeros", "2022-01-03", "2022-07-25"]]
    assert cli("check", "counts.csv", "--zeros", "counts", "--only", "North", "--strict").code == 0


def test_running_totals_are_noted_unless_denied(cli, weekly_counts):
    weekly_counts.cumsum().to_csv("totals.csv")
    run = cli("check", "totals.csv")
    assert "--no-cumulative" in run.err and "No artefact" in run.out
    assert {row["kind"] for row in cli("check", "totals.csv", "--no-cumulative", "--json").json()["summary"]} == {
        "running_total"
    }


def test_check_reads_two_dates_as_a_triangle(cli, tmp_path):
    (tmp_path / "cases.csv").write_text(
        "onset,reported\n2024-01-01,2024-01-02\n2024-01-01,2024-01-03\n2024-01-02,2024-01-03"
    )
    assert "delays 0 to 2" in cli("check", "cases.csv").err
