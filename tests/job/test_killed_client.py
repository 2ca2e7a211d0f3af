"""A real client process dies at each stage, and a real disk fills up."""

import json
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import pandas as pd
import psutil
import pytest
from click.testing import CliRunner

from chipdask.cli import main
from chipdask.job import day
from chipdask.store import open_result
from tests.cluster.processes import CHIPDASK, is_running, running, wait_until
from tests.job.lakes import planted_log, snapshot, write_job, write_lake

pytestmark = pytest.mark.slow

ROOT = Path(__file__).parents[2]
ALL = {"shuffle", "matrix", "svd", "kmeans", "refine", "dynamics", "checks", "score", "forecast"}
FIT = {"shuffle", "svd", "kmeans", "refine", "dynamics"}
# For each moment of death, the stages that the rerun must not do again.
BEFORE_THE_SWAP = {
    "shuffle": set(),
    "matrix": {"shuffle"},
    "svd": {"shuffle"},
    "kmeans": {"shuffle"},
    "refine": {"shuffle"},
    "dynamics": FIT - {"dynamics"},
    "checks": FIT,
    "baseline": FIT,
    "score": FIT,
    "forecast": FIT | {"score"},
    "report": FIT | {"score", "forecast"},
    "write:.chipdask-staging/nodes.parquet": FIT | {"score", "forecast"},
    "write:.chipdask-staging/model.json": FIT | {"score", "forecast"},
}
AFTER_IT = ("move:.chipdask-staging/.retired.json", "move:forecast.parquet", "move:model.json")


def arguments(job, date=5):
    return ["run", str(job), "--date", f"2024-02-0{date}"]


def run(job, *flags, date=5):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(day, "render", lambda *_: "<html></html>")
        done = CliRunner().invoke(main, [*arguments(job, date), *flags])
    assert done.exit_code == 0, done.output
    return [json.loads(line) for line in done.stderr.splitlines()]


def tables(folder):
    files = open_result(folder / "out/2024-02-05")[1]
    return {name: data for name, data in files.items() if name.endswith(".parquet")}


@pytest.fixture(scope="module")
def nights(tmp_path_factory):
    """Two finished runs, late data for the second, and the tables before and after its repair."""
    folder = tmp_path_factory.mktemp("nights")
    write_lake(folder / "lake", planted_log())
    job = write_job(folder, output={"checkpoint": str(folder / "saved")})
    run(job, date=3)
    run(job)
    old = tables(folder)
    shutil.copytree(folder / "out", folder / "kept")
    late = planted_log(seed=1).query("time.dt.day == 5")
    late.to_parquet(folder / "lake/date=2024-02-05/late.parquet", index=False)
    run(job, "--overwrite")
    assert tables(folder) != old
    return folder, job, old, tables(folder)


@pytest.fixture(scope="module")
def kill_at(nights):
    """Call it with a moment and a command, to run that in a process which is killed then."""
    command = [sys.executable, "-m", "tests.job.doomed"]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with running(command, cwd=ROOT, **pipes) as server:

        def ask(moment, *command):
            print(json.dumps([moment, *command]), file=server.stdin, flush=True)
            assert int(server.stdout.readline()) == (-signal.SIGKILL if moment else 0)

        ask(None, *arguments(nights[1]), "--overwrite")
        yield ask


@pytest.fixture
def night(nights):
    for name in ("out", "saved"):
        shutil.rmtree(nights[0] / name, ignore_errors=True)
    shutil.copytree(nights[0] / "kept", nights[0] / "out")
    return nights


@pytest.mark.parametrize("moment", [*BEFORE_THE_SWAP, *AFTER_IT])
def test_a_killed_client_loses_nothing_and_the_rerun_resumes(night, kill_at, moment):
    folder, job, old, new = night
    earlier = snapshot(folder / "out/2024-02-03")
    kill_at(moment, *arguments(job), "--overwrite")
    assert snapshot(folder / "out/2024-02-03") == earlier

    if moment in AFTER_IT:
        assert tables(folder) == new
        assert run(job)[-1]["status"] == "unchanged"
    else:
        assert tables(folder) == old
        log = run(job, "--overwrite")
        # The days before the last are fitted too, through the same stages.
        stages = [line.get("stage") for line in log]
        if "baseline" in stages and moment != "score":
            log = log[: stages.index("baseline")] + log[stages.index("score") :]
        worked = {line.get("stage") for line in log if "seconds" in line}
        assert not worked & BEFORE_THE_SWAP[moment]
        assert worked >= ALL or moment != "shuffle"
    assert tables(folder) == new
    names = {path.name for path in (folder / "out/2024-02-05").iterdir()}
    assert names == {*new, "model.json", "report.html"}
    assert snapshot(folder / "saved") == {}


def test_a_fit_resumes_on_workers_from_what_threads_saved(night, kill_at):
    folder = night[0]
    fit = ["fit", str(folder / "lake"), "--blocks", "3", "--checkpoint", str(folder / "saved")]
    kill_at(None, *fit, "--out", str(folder / "out/whole"))
    fit += ["--out", str(folder / "out/resumed")]
    kill_at("svd", *fit)
    assert not (folder / "out/resumed/model.json").exists()
    done = subprocess.run([*CHIPDASK, *fit, "--workers", "2"], capture_output=True, text=True)
    assert done.returncode == 0 and "checkpoint" in done.stderr, done.stderr
    for name in ("nodes.parquet", "block_pairs.parquet"):
        whole, resumed = (
            pd.read_parquet(folder / "out" / at / name) for at in ("whole", "resumed")
        )
        pd.testing.assert_frame_equal(whole, resumed, rtol=1e-6)
    assert snapshot(folder / "saved") == {}


@pytest.mark.parametrize("name", ["SIGTERM", "SIGINT"])
def test_a_cancelled_run_says_so_and_leaves_no_process(night, name):
    folder, job, old, _ = night
    command = [*CHIPDASK, *arguments(job), "--overwrite", "--workers", "2"]
    with running(command, stderr=subprocess.PIPE, text=True) as client:
        next(line for line in client.stderr if json.loads(line).get("stage") == "svd")
        children = psutil.Process(client.pid).children(recursive=True)
        client.send_signal(signal.Signals[name])
        log = [json.loads(line) for line in client.stderr]
        assert client.wait(60) == 128 + signal.Signals[name]
    assert log[-1]["status"] == "cancelled"
    wait_until(lambda: not any(map(is_running, children)), "the workers to go", 30)
    assert len(children) >= 2 and tables(folder) == old


# The disk is a tmpfs that only these processes see. What is on it is copied out at the end.
ON_A_SMALL_DISK = """
disk=$1 room=$2; shift 2
mount -t tmpfs -o size=4m tmpfs "$disk" || exit 99
cp -a "$disk/../kept" "$disk/out"
head -c "$(( $(df --output=avail -B1 "$disk" | tail -1) - room ))" /dev/zero >"$disk/filler"
"$@"; status=$?
cp -a "$disk/out" "$disk/../after"
exit $status
"""


@pytest.mark.parametrize(
    ("filling", "room"),
    [("output", 0), ("output", 20_000), ("checkpoint", 20_000), ("scratch", 100_000)],
)
def test_a_full_disk_is_named_and_the_old_result_stands(night, tmp_path, filling, room):
    private = ["unshare", "--user", "--map-root-user", "--mount"]
    if not shutil.which("unshare") or subprocess.run([*private, "true"]).returncode:
        pytest.skip("this system does not allow a private mount")
    disk, flags = tmp_path / "disk", ["--overwrite"]
    disk.mkdir()
    shutil.copytree(night[0] / "kept", tmp_path / "kept")
    output = {"path": str(disk / "out")}
    if filling == "checkpoint":
        output["checkpoint"] = str(disk / "saved")
    if filling == "scratch":  # enough for a shuffle between workers
        flags += ["--workers", "2"]
    write_lake(
        tmp_path / "lake", planted_log(conversations=60_000 if filling == "scratch" else 700)
    )
    command = [*CHIPDASK, *arguments(write_job(tmp_path, output=output)), *flags]
    if filling == "scratch":
        command = ["env", f"DASK_TEMPORARY_DIRECTORY={disk}", *command]
    script = [*private, "sh", "-c", ON_A_SMALL_DISK, "sh", disk, str(room), *command]
    done = subprocess.run(script, capture_output=True, text=True, timeout=600)
    if done.returncode == 99:
        pytest.skip("this system does not allow a private mount")
    last = json.loads(done.stderr.splitlines()[-1])
    assert (done.returncode, "traceback" in last) == (1, False), done.stderr
    assert "disk is full" in last["message"]

    def contents(name):
        return {p.relative_to(tmp_path / name): v[0] for p, v in snapshot(tmp_path / name).items()}

    assert contents("after") == contents("kept")
