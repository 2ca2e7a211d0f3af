"""The commands in deploy/, as written there, with loopback and a temporary folder swapped in."""

import json
import os
import socket
import subprocess
import sys
import sysconfig
from contextlib import ExitStack
from pathlib import Path

import pandas as pd
import pytest
import yaml

from tests.cluster.processes import running, wait_until
from tests.job.lakes import planted_log, write_lake
from tests.s3_server import s3  # noqa: F401

pytestmark = pytest.mark.slow

ROOT = Path(__file__).parents[2]
PATH = sysconfig.get_path("scripts") + os.pathsep + os.environ["PATH"]


def definition(name):
    return yaml.safe_load((ROOT / "deploy" / name).read_text())


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def run_cluster(folder, scheduler, health, worker, job, environment):
    """Start the scheduler and the expected workers, and return the job's status and its log."""
    port, http = free_port(), free_port()
    swaps = {
        "$(DASK_SCHEDULER_ADDRESS)": "tcp://127.0.0.1:8786",
        "tcp://chipdask-scheduler": "tcp://127.0.0.1",
        "tcp://scheduler": "tcp://127.0.0.1",
        "/opt/jobs": str(ROOT / "jobs"),
    }

    def here(command, name=""):
        for old, new in {**swaps, "$(DASK_WORKER_NAME)": name}.items():
            command = [word.replace(old, new) for word in command]
        ports = {"8786": str(port), "tcp://127.0.0.1:8786": f"tcp://127.0.0.1:{port}"}
        return [ports.get(word, word).replace(":8787/", f":{http}/") for word in command]

    def healthy():
        return subprocess.run(here(health), env=everything, capture_output=True).returncode == 0

    environment = {**environment, "PATH": PATH, "DASK_TEMPORARY_DIRECTORY": str(folder)}
    everything = {**os.environ, **environment, "no_proxy": "127.0.0.1"}
    loopback = ["--host", "127.0.0.1", "--dashboard-address"]
    with ExitStack() as stack:
        command = [*here(scheduler), *loopback, f"127.0.0.1:{http}"]
        stack.enter_context(running(command, environment, cwd=folder))
        wait_until(healthy, "the health check to pass")
        for name in map(str, range(int(environment["DASK_CHIPDASK__EXPECTED_WORKERS"]))):
            command = [*here(worker, name), *loopback, "127.0.0.1:0"]
            stack.enter_context(running(command, environment, cwd=folder))
        done = subprocess.run(here(job), env=everything, capture_output=True, text=True)
    return done.returncode, [json.loads(line) for line in done.stderr.splitlines()]


def test_the_compose_services(tmp_path):
    services = definition("compose.yaml")["services"]
    write_lake(tmp_path / "lake", planted_log(days=3))
    environment = {
        name: f"{tmp_path}{value}" if value.startswith("/") else value
        for name, value in services["job"]["environment"].items()
    }
    status, log = run_cluster(
        tmp_path,
        services["scheduler"]["command"],
        services["scheduler"]["healthcheck"]["test"][1:],
        services["worker"]["command"],
        [*services["job"]["entrypoint"], "--date", "2024-02-03"],
        environment,
    )
    assert (status, log[-1]["status"]) == (0, "published"), log
    assert pd.read_parquet(tmp_path / "results/2024-02-03/nodes.parquet")["block"].nunique() == 3


def test_the_kubernetes_containers_process_yesterday_on_s3(tmp_path, s3):  # noqa: F811
    cluster, cron = definition("kubernetes/cluster.yaml"), definition("kubernetes/nightly.yaml")
    (scheduler,) = cluster["spec"]["scheduler"]["spec"]["containers"]
    (worker,) = cluster["spec"]["worker"]["spec"]["containers"]
    (job,) = cron["spec"]["jobTemplate"]["spec"]["template"]["spec"]["containers"]
    # The lake runs through today, so that midnight may pass during the test.
    log = planted_log(days=4)
    log["time"] += pd.Timestamp.now("UTC").floor("D") - log["time"].max().floor("D")
    s3.fs.put(str(write_lake(tmp_path / "lake", log)), f"{s3.url}/lake/messages", recursive=True)
    environment = {v["name"]: v["value"].replace("s3://example-", f"{s3.url}/") for v in job["env"]}
    probe = "http://127.0.0.1:8787" + scheduler["readinessProbe"]["httpGet"]["path"]
    health = [sys.executable, "-c", f"import urllib.request as u; u.urlopen('{probe}')"]
    before = pd.Timestamp.now("UTC")
    status, lines = run_cluster(
        tmp_path, scheduler["args"], health, worker["args"], job["args"], environment
    )
    assert (status, lines[-1]["status"]) == (0, "published"), lines
    moments = (before, pd.Timestamp.now("UTC"))
    assert lines[-1]["date"] in {str((now - pd.Timedelta(days=1)).date()) for now in moments}
    results = f"{s3.url}/results/chipdask"
    assert s3.fs.exists(f"{results}/{lines[-1]['date']}/forecast.parquet")
    assert s3.fs.find(f"{results}/_checkpoints") == []
