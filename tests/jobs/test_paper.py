import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from PIL import Image

from jobs.paper.__main__ import REAL, SIMULATED, main
from jobs.paper.error_decay import PUBLISHED, exponents
from jobs.paper.planted import agreement
from jobs.paper.public_logs import label, read_log
from jobs.paper.running import Run
from tests.cluster.processes import dask_scheduler, dask_workers

ROOT = Path(__file__).parents[2]


def test_exponents_leave_out_the_small_logs():
    n = np.array([32, 90, 128, 256])
    error = np.where(n < 90, 1e3, 5 / n**2)
    columns = {f"{name}_mse{end}": error for name in PUBLISHED for end in ("", "_se")}
    slopes = exponents(pd.DataFrame({"n_nodes": n, "method": "paper", **columns}))
    np.testing.assert_allclose(slopes["exponent"], [2, 2, 2, 2])


def test_agreement_ignores_numbering_and_counts_unseen_nodes():
    truth = pd.Series([0, 0, 1, 1, 2, 2])
    renumbered = SimpleNamespace(labels_=pd.Series([2, 2, 0, 0, 1, 1]))
    assert agreement(truth, renumbered) == {"ari": 1, "misplaced": 0}
    one_unseen = SimpleNamespace(labels_=renumbered.labels_[1:])
    assert agreement(truth, one_unseen)["misplaced"] == pytest.approx(1 / 6)


def test_every_trial_has_its_own_seed_and_more_replicates_keep_the_first():
    few, many = (Run(None, replicates=count).seeds("abc", 100) for count in (2, 5))
    assert many[:6] == few
    others = Run(None, seed=1).seeds("abc", 100)
    assert len({seed for _, seed in many + others}) == 315


def test_the_full_facebook_log_has_its_receiver_first(tmp_path):
    file = tmp_path / "facebook-wall.txt"
    file.write_text("1\t2\t1095135800\n3\t1\t1095135900\n2\t3\t1095136200\n")
    run = Run(None, facebook=file)
    assert read_log(run, "facebook").to_numpy().tolist() == [[2, 1, 0], [1, 3, 250], [3, 2, 1000]]
    assert (label(run, "facebook"), label(Run(None), "facebook")) == ("facebook", "facebook-3582")


def test_a_missing_log_is_reported_before_any_work(tmp_path):
    arguments = ["density", "enron", "--data", str(tmp_path), "--out", str(tmp_path / "out")]
    result = CliRunner().invoke(main, arguments)
    assert result.exit_code == 2
    assert "enron/train_enron.csv" in result.stderr
    assert "--data" in result.stderr
    assert not (tmp_path / "out").exists()


@pytest.fixture(scope="module")
def quick(tmp_path_factory):
    """Runs quick studies on a cluster that cannot import `jobs`, and reads their tables."""
    folder, bare = tmp_path_factory.mktemp("cluster"), {"OMP_NUM_THREADS": "1"}
    # An editable install puts the whole checkout on the path.
    (folder / "jobs.py").write_text("raise ImportError('the cluster has only chipdask')")
    bare["PYTHONPATH"] = str(folder)

    def run(*arguments):
        out = tmp_path_factory.mktemp("out")
        command = [sys.executable, "-m", "jobs.paper", "--quick", "--scheduler", address]
        subprocess.run([*command, "--out", out, *arguments], cwd=ROOT, check=True, timeout=1500)
        for name in {*SIMULATED, *REAL}.intersection(arguments):
            assert (out / f"{name}.csv").exists()
            assert np.asarray(Image.open(out / f"{name}.png")).std() > 10
        return {file.stem: pd.read_csv(file) for file in out.glob("*.csv")}

    with (
        dask_scheduler(folder, env=bare) as address,
        dask_workers(folder, address, count=2, env=bare),
    ):
        yield run


@pytest.mark.slow
def test_the_simulated_studies_show_the_papers_trends(quick):
    tables = quick(*SIMULATED)

    ari = tables["count-binary"].query("n_nodes == 512").set_index(["signal", "method"])["ari"]
    assert ari["mu", "paper"] < 0.3 < 0.9 < ari["mu", "paper, binary"]
    assert ari["alpha", "paper, binary"] < 0.05 < 0.9 < ari["alpha", "paper"]
    assert ari[:, "robust"].min() > 0.9

    ari = tables["density"].set_index(["factor", "method"])["ari"]
    assert ari[10, "paper"] < ari[10, "paper, binary"]
    assert ari[240, "paper, binary"] < 0.1 < 0.9 < ari[240, "paper"]

    ari = tables["mu-scaling"].groupby(["scaled", "factor"])["ari"].mean()
    assert ari[:, 1].max() < 0.1 < 0.4 < ari["both", 10] <= ari["inside", 1.5]

    ari = tables["heat-maps"].groupby("n_blocks")["ari"].mean()
    assert ari[2] > ari[8] + 0.5

    errors = tables["error-decay-errors"].set_index(["n_nodes", "method"]).filter(regex="_mse$")
    assert (errors.loc[128] < errors.loc[32] / 3).all(axis=None)
    assert np.isfinite(tables["error-decay"]["exponent"]).sum() == 8

    np.testing.assert_allclose(tables["theory"]["count"], tables["theory"]["expected"], rtol=0.2)
    assert tables["theory-misclustering"].eval("misplaced <= bound").all()


@pytest.mark.slow
def test_the_studies_of_real_logs_match_the_paper(quick, data):
    tables = quick(*REAL, "--data", data.resolve())

    scores = tables["table-1"].pivot(index=["log", "model"], columns="method", values="k=1")
    same = scores.loc[(["reality", "enron"], ["chip", "bhm"]), :]
    np.testing.assert_allclose(same["paper"], same["published"], atol=0.005)
    assert scores.loc["facebook-3582", "published"].isna().all()

    m = tables["enron"].groupby("method")["m"].agg(list)
    np.testing.assert_allclose(m["paper"], m["published"], atol=0.005)
    differences = tables["enron-mu-differences"].query("method == 'paper'")
    assert (differences["difference"].abs() < differences["reach"]).tolist() == [True] * 4

    assert tables["facebook"].eval("mu_inside > mu_across").tolist() == [True] * 3
    assert len(tables["run-time"].dropna(subset="seconds")) == 4
