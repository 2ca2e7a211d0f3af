"""Results as each release wrote them, fitted to a simulated log. They are never regenerated."""

import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import chipdask
from chipdask.cli import main
from chipdask.model.table import MODELS
from chipdask.store import FORMAT_VERSION

SAVED = Path(__file__).parent / "saved"
FOLDERS = sorted(path.parent for path in SAVED.glob("*/*/model.json"))
each_result = pytest.mark.parametrize("folder", FOLDERS, ids=lambda f: f"{f.parent.name}-{f.name}")


def facts(folder):
    return json.loads((folder / "model.json").read_text())


def test_every_format_version_has_a_saved_result_of_every_model():
    found = {(facts(folder)["format_version"], facts(folder)["model"]) for folder in FOLDERS}
    models = ("chip", "reciprocal", "poisson", "bhm")
    assert found >= {(FORMAT_VERSION, model) for model in MODELS}
    assert found >= {(v, model) for v in range(1, FORMAT_VERSION + 1) for model in models}


@each_result
def test_it_opens_whole(folder, tmp_path):
    model = chipdask.load(folder)
    pairs = pd.read_parquet(folder / "block_pairs.parquet")
    cells = pairs["sender_block"], pairs["receiver_block"]
    np.testing.assert_array_equal(model.mu_[cells], pairs["mu"])
    np.testing.assert_array_equal(model.m_[cells], pairs["m"])
    assert model.labels_.to_dict() == dict(pd.read_parquet(folder / "nodes.parquet").values[:, :2])

    model.save(tmp_path)
    for table in folder.glob("*.parquet"):
        old = pd.read_parquet(table)
        pd.testing.assert_frame_equal(pd.read_parquet(tmp_path / table.name)[old.columns], old)
    old, new = facts(folder), facts(tmp_path)
    for key in old.keys() - {"format_version", "chipdask_version", "files", "sha256"}:
        if isinstance(old[key], dict):
            assert new[key].items() >= old[key].items()
        else:
            assert new[key] == old[key]


@each_result
def test_it_still_gives_a_report(folder, tmp_path):
    copy = shutil.copytree(folder, tmp_path / "result")
    assert CliRunner().invoke(main, ["report", str(copy)]).exit_code == 0
    assert "n11" in (copy / "report.html").read_text()


@pytest.mark.parametrize(
    "folder",
    [folder for folder in FOLDERS if folder.name not in ("bhm", "counts-only")],
    ids=lambda f: f"{f.parent.name}-{f.name}",
)
def test_it_still_forecasts(folder):
    version = folder.parent
    volumes = chipdask.load(folder).forecast_volumes(version / "events.csv", "5d")
    assert 4 * volumes["expected"].sum() == pytest.approx(
        len(pd.read_csv(version / "events.csv")), 0.3
    )
