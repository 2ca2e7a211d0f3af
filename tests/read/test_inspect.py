import json

from click.testing import CliRunner

from chipdask.cli import main


def inspect(*arguments):
    return CliRunner().invoke(main, ["inspect", *map(str, arguments)])


def test_it_shows_columns_events_and_what_is_dropped(write):
    result = inspect(write("Date;To;From\n13/01/2024;b\x1b[2J;a\n14/01/2024;a;a\n"))
    assert result.exit_code == 0
    for line in ("Sender    From", r"a -> b\x1b[2J at 2024-01-13", "self loop: 1", "day first"):
        assert line in result.stdout


def test_json_follows_the_options(write):
    path = write("1700000000 1 2\n1700000060 2 1\n")
    assert "--time-unit s" in json.loads(inspect(path, "--json").stdout)["times"]
    found = json.loads(inspect(path, "--json", "--time-unit", "s", "--sender", "3").stdout)
    assert found["columns"] == {"sender": "column 3", "receiver": "column 2", "time": "column 1"}
    assert found["estimated_rows"] == 2
    first = {"sender": 2, "receiver": 1, "time": "2023-11-14 22:13:20 UTC"}
    assert found["sample"]["events"][0] == first


def test_a_large_log_is_only_sampled(write, small_blocks, monkeypatch):
    monkeypatch.setattr("chipdask.read.previewing._EFFORT_READ_WHOLE", 100)
    result = inspect(write("src,dst,t\n" + "1,2,3\n" * 1000 + "1,2,oops\n"))
    assert result.exit_code == 0
    assert "about " in result.stdout and "in the first" in result.stdout


def test_bad_input_is_one_sentence_and_status_2(tmp_path):
    result = inspect(tmp_path / "nowhere.csv")
    assert (result.exit_code, result.stdout) == (2, "")
    assert result.stderr == f"Error: {tmp_path}/nowhere.csv does not exist.\n"


def test_receiver_may_be_repeated_and_a_log_piped():
    flags = ["--receiver", "To", "--receiver", "Cc", "--count", "n", "--two-sided", "--json"]
    done = CliRunner().invoke(main, ["inspect", "-", *flags], input="From,To,Cc,t,n\na,a,b,1,4\n")
    found = json.loads(done.stdout)
    assert (found["two_sided"], found["sample"]["n_events"]) == (True, 8)
