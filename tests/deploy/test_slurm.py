"""deploy/slurm on a real Slurm: a controller and two nodes, each a host of its own, with TLS."""

import os
import re
import shutil
from contextlib import ExitStack

import pandas as pd
import pytest

from tests.cluster.hosts import ROOT, network, require, require_programs
from tests.cluster.processes import tls_configuration, wait_until
from tests.job.lakes import planted_log, write_lake

pytestmark = pytest.mark.slow

NODES = ("node1", "node2")
SLURM_CONF = """
ClusterName=test
SlurmctldHost=head
SlurmUser=root
AuthInfo=socket={folder}/munge.socket
StateSaveLocation={folder}/home/state
SlurmdSpoolDir={folder}/home
SlurmctldPidFile={folder}/home/slurmctld.pid
SlurmdPidFile={folder}/home/slurmd.pid
MailProg=/bin/true
ProctrackType=proctrack/linuxproc
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU_Memory
SlurmdParameters=config_overrides
SchedulerParameters=batch_sched_delay=0
KillWait=10
NodeName=node[1-2] CPUs=3 RealMemory=11000
PartitionName=batch Nodes=ALL Default=YES MaxTime=06:00:00
"""


class Slurm:
    def __init__(self, hosts):
        self.hosts, self.shared = hosts, hosts.folder / "shared"

    def __call__(self, *command, **env):
        done = self.hosts.run("head", *command, **env)
        assert done.returncode == 0, done.stderr
        return done.stdout

    def submit(self, results, *options, **env):
        """The nightly job, as the manual has it. Each worker's job needs most of a node."""
        sizes = {"INTERFACE": "eth0", "JOBS": "2", "CORES": "2", "MEMORY": "2GB"}
        places = {"LAKE": self.shared / "lake", "RESULTS": self.shared / results}
        command = ["sbatch", "--parsable", "--chdir", self.shared, "--cpus-per-task=1", *options]
        script = [self.shared / "deploy/slurm/nightly.sbatch", "--date", "2024-02-03"]
        return self(*command, *script, **sizes | places | env).strip()

    def workers(self):
        """The node and time limit of each running worker job."""
        lines = self("squeue", "-h", "-n", "chipdask-worker", "-t", "R", "-o", "%i %N %l")
        return {job: rest for job, *rest in map(str.split, lines.splitlines())}

    def ending(self, job):
        wait_until(lambda: not self("squeue", "-h"), "every job to end", 300)
        log = (self.shared / f"slurm-{job}.out").read_text()
        return re.search(r"JobState=(\w+)", self("scontrol", "show", "job", job))[1], log


@pytest.fixture(scope="module")
def slurm(tmp_path_factory):
    require_programs("slurmctld", "slurmd", "munged")
    require(os.geteuid() == 0, "Slurm sets each job's groups, which only root may do")
    folder = tmp_path_factory.mktemp("slurm")
    (folder / "slurm.conf").write_text(SLURM_CONF.format(folder=folder))
    # Named, it is loaded and never used; left out, slurmd insists on a mounted cgroup tree.
    (folder / "cgroup.conf").write_text("CgroupPlugin=cgroup/v1\n")
    (folder / "munge.key").write_bytes(os.urandom(128))
    with ExitStack() as stack:
        slurm = Slurm(hosts := stack.enter_context(network(folder, "head", *NODES)))
        hosts.environment |= {"SLURM_CONF": folder / "slurm.conf", **tls_configuration(folder)[1]}
        write_lake(slurm.shared / "lake", planted_log(days=3))
        for name in ("deploy", "jobs"):
            shutil.copytree(ROOT / name, slurm.shared / name)
        files = {"key-file": "key", "socket": "socket", "pid-file": "pid", "seed-file": "seed"}
        munge = [f"--{option}={folder}/munge.{ending}" for option, ending in files.items()]
        stack.enter_context(hosts.start("head", "munged", "--foreground", "--force", *munge))
        wait_until((folder / "munge.socket").exists, "munged")
        stack.enter_context(hosts.start("head", "slurmctld", "-D"))
        for node in NODES:
            stack.enter_context(hosts.start(node, "slurmd", "-D"))
        wait_until(lambda: slurm("sinfo", "-h", "-o", "%D %t") == "2 idle\n", "the nodes", 60)
        yield slurm


def test_the_nightly_job_runs_on_two_nodes_and_replaces_the_jobs_that_it_loses(slurm):
    job = slurm.submit("results")
    first = wait_until(lambda: len(found := slurm.workers()) == 2 and found, "the workers' jobs")
    assert sorted(first.values()) == [[node, "4:00:00"] for node in NODES]
    slurm("scancel", "--signal=KILL", *first)
    state, log = slurm.ending(job)
    assert state == "COMPLETED", log
    assert all(f"Worker job {lost} has ended" in log for lost in first)
    nodes = pd.read_parquet(slurm.shared / "results/2024-02-03/nodes.parquet")
    assert nodes["block"].nunique() == 3
    logs = "".join(file.read_text() for file in slurm.shared.glob("slurm-*.out"))
    for node in NODES:
        assert re.search(rf"Start worker at: +tls://{slurm.hosts.addresses[node]}:", logs)


def test_cancelling_the_job_cancels_its_workers(slurm):
    job = slurm.submit("cancelled", WALLTIME="00:30:00", JOBS="1", CORES="1")
    assert [limit for _, limit in wait_until(slurm.workers, "a worker's job").values()] == ["30:00"]
    slurm("scancel", job)
    assert slurm.ending(job)[0] == "CANCELLED"
    assert not (slurm.shared / "cancelled/2024-02-03/model.json").exists()


def test_worker_jobs_that_slurm_refuses_end_the_job_at_once(slurm):
    state, log = slurm.ending(slurm.submit("refused", MEMORY="1TB"))
    assert state == "FAILED" and "Memory specification can not be satisfied" in log
    assert "Traceback" not in log
