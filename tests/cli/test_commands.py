import json
import subprocess
import sys

import pandas as pd
import pytest
from click.testing import CliRunner

import chipdask
from chipdask.cli import COMMANDS, main

HEADER = "sender,receiver,time\n"


def run(*arguments):
    return CliRunner().invoke(main, [str(argument) for argument in arguments])


@pytest.fixture
def lake(tmp_path):
    parameters = ["--nodes", 40, "--blocks", 2, "--duration", 100, "--mu", "0.02,0.002", "--m", 0.5]
    assert run("simulate", *parameters, "--out", tmp_path / "lake").exit_code == 0
    return tmp_path / "lake"


@pytest.mark.parametrize(
    "text, options, message",
    [
        (None, [], "log.csv"),
        (HEADER + "a,b,1\nb,a,2\n", ["--time", "when"], "receiver"),
        ("", [], "no events"),
        (HEADER, [], "no events"),
        (HEADER + "a,a,1\nb,b,2\n", [], "only self-loops"),
        (HEADER + "a,b,1\nb,a,1\n", [], "one instant"),
        (HEADER + "a,b,1\nb,a,2\n", ["--blocks", "0"], "at least 1"),
        (HEADER + "a,b,1\nb,a,2\n", ["--blocks", "3"], "3 blocks among 2 nodes"),
        (HEADER + "a,b,1\nb,a,inf\n", [], "infinite"),
        (HEADER + "a,b,1\nb,a,2\n", ["--known-blocks", "absent.csv"], "not a file"),
    ],
)
def test_bad_input_gets_one_sentence_and_nothing_is_written(tmp_path, text, options, message):
    if text is not None:
        (tmp_path / "log.csv").write_text(text)
    result = run("fit", tmp_path / "log.csv", "--out", tmp_path / "out/result", *options)
    assert (result.exit_code, result.stdout) == (2, "")
    (line,) = (line for line in result.stderr.splitlines() if not line.startswith("["))
    assert line.startswith("Error: ") and message in line
    assert not (tmp_path / "out").exists()


def test_fit_prints_a_summary_or_json_and_guards_its_result(lake, tmp_path):
    out = tmp_path / "result"
    text = run("fit", lake, "--out", out).stdout
    assert all(words in text for words in ("20, 20", "Dropped", "Busiest", "Burstiest"))
    assert {"model.json", "nodes.parquet", "block_pairs.parquet", "report.html"} <= {
        file.name for file in out.iterdir()
    }
    assert run("fit", lake, "--out", out).exit_code == 2
    facts = json.loads(
        run("fit", lake, "--out", out, "--overwrite", "--json", "--blocks", 1).stdout
    )
    assert (facts["n_events"], facts["n_nodes"]) == (len(pd.read_parquet(lake)), 40)
    assert (facts["n_blocks"], facts["dropped"]) == (1, {})
    assert facts["log_likelihood"] == chipdask.load(out).log_likelihood_ and facts["duration"] > 99


@pytest.mark.parametrize("form", ["parquet", "csv", "bare"])
def test_known_blocks_come_from_a_file(lake, tmp_path, form):
    file, truth = tmp_path / "groups", pd.read_parquet(lake / "_blocks.parquet")
    if form == "parquet":
        truth.to_parquet(file)
    elif form == "csv":
        truth[["block", "node"]].to_csv(file, index=False)
    else:
        truth.to_csv(file, sep="\t", header=False, index=False)
    assert run("fit", lake, "--known-blocks", file, "--out", tmp_path / "result").exit_code == 0
    assert chipdask.load(tmp_path / "result").labels_.tolist() == truth["block"].tolist()


def test_a_fitted_model_simulates_a_like_log(lake, tmp_path):
    run("fit", lake, "--model", "reciprocal", "--out", tmp_path / "result")
    result = run(
        "simulate", tmp_path / "result", "--duration", 200, "--out", tmp_path / "new", "--json"
    )
    assert json.loads(result.stdout)["n_events"] == pytest.approx(
        2 * len(pd.read_parquet(lake)), 0.15
    )
    assert run("simulate", tmp_path / "result", "--m", 0.5, "--out", tmp_path / "x").exit_code == 2
    assert run("simulate", "--nodes", 5, "--out", tmp_path / "x").exit_code == 2


def test_the_demo_recovers_its_truth(tmp_path):
    facts = json.loads(run("demo", "--out", tmp_path, "--json").stdout)
    assert facts["n_blocks"] == 4 and facts["adjusted_rand_index"] > 0.95
    assert "Against the truth" in run("demo", "--out", tmp_path, "--overwrite").stdout


@pytest.mark.parametrize("error, said", [(MemoryError, "out of memory"), (TimeoutError, "Timeout")])
def test_an_error_without_words_is_named(error, said, monkeypatch):
    def fail(*_, **__):
        raise error

    monkeypatch.setattr("chipdask.read.read_events", fail)
    done = run("fit", "log.csv", "--out", "result")
    assert done.exit_code == 1 and said in done.stderr


def test_help_imports_nothing_heavy():
    script = f"""
import sys
from chipdask.cli import main
for command in [[], *[[name] for name in {COMMANDS}]]:
    main([*command, "--help"], standalone_mode=False)
assert not {{"dask", "pandas", "numba", "numpy"}} & set(sys.modules)
"""
    subprocess.run([sys.executable, "-c", script], check=True, capture_output=True)


def test_the_public_surface_is_deliberate():
    assert set(chipdask.__all__) == {
        "Adaptive",
        *("BHM", "CHIP", "Poisson", "Reciprocal", "EventLog", "Simulation"),
        *("evaluate", "load", "read_events", "simulate", "plots", "theory"),
        *("ChipdaskError", "DataWarning", "InputError"),
    }
    assert all(getattr(chipdask, name).__doc__ for name in chipdask.__all__)
