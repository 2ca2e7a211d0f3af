import re
from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient
from nbclient.exceptions import CellExecutionError

FOLDER = Path(__file__).parents[2] / "jobs" / "notebooks"
FETCH_DASHBOARD = """
from urllib.request import ProxyHandler, build_opener
print("dashboard:", b"bokeh" in build_opener(ProxyHandler({})).open(client.dashboard_link).read())
sockets = client.cluster.scheduler.http_server._sockets.values()
print("listening:", {socket.getsockname()[0] for socket in sockets})
"""


def read(name):
    return nbformat.read(FOLDER / f"{name}.ipynb", as_version=4)


def execute(notebook, folder):
    """What the notebook printed, and the kinds of its displays."""
    NotebookClient(notebook, timeout=600, resources={"metadata": {"path": folder}}).execute()
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    printed = "".join(output.get("text", "") for output in outputs)
    return printed, {kind for output in outputs for kind in output.get("data", {})}


@pytest.fixture(autouse=True)
def inline_figures(monkeypatch):
    monkeypatch.delenv("MPLBACKEND", raising=False)


@pytest.mark.parametrize("name", ["first-fit", "enron"])
def test_notebooks_have_no_outputs_and_use_the_public_api(name):
    notebook = read(name)
    nbformat.validate(notebook)
    cells = [cell for cell in notebook.cells if cell.cell_type == "code"]
    assert not any(cell.outputs or cell.execution_count for cell in cells)
    assert not re.search(r"\._|from chipdask\.", "\n".join(cell.source for cell in cells))


@pytest.mark.slow
def test_the_first_fit_finds_its_blocks_and_serves_a_private_dashboard(tmp_path):
    notebook = read("first-fit")
    notebook.cells.insert(-1, nbformat.v4.new_code_cell(FETCH_DASHBOARD))
    printed, kinds = execute(notebook, tmp_path)
    assert float(re.search(r"4 blocks, adjusted Rand index (\S+)", printed)[1]) > 0.9
    assert "dashboard: True\nlistening: {'127.0.0.1'}" in printed
    assert "report.html" in printed
    assert {"image/png", "text/html"} <= kinds
    assert not list(tmp_path.iterdir())


@pytest.mark.slow
def test_the_enron_forecast_beats_chance(data, tmp_path, monkeypatch):
    monkeypatch.setenv("CHIPDASK_DATA", str(data.resolve()))
    printed, kinds = execute(read("enron"), tmp_path)
    hits, share = re.search(r"and (\d+) did. Of all pairs, (\S+)% did", printed).groups()
    assert int(hits) > 10 * float(share)
    assert {"image/png", "text/html"} <= kinds


@pytest.mark.slow
def test_the_enron_notebook_says_where_its_data_is(tmp_path, monkeypatch):
    monkeypatch.delenv("CHIPDASK_DATA", raising=False)
    with pytest.raises(CellExecutionError) as caught:
        execute(read("enron"), tmp_path)
    assert caught.value.ename == "FileNotFoundError"
    assert "CHIP-Network-Model" in caught.value.evalue
