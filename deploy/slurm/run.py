"""Ask Slurm for workers, run one chipdask command on them, and give them back.

    python deploy/slurm/run.py --jobs 4 --interface ib0 -- run jobs/lake.toml --date 2024-02-10

The queue, account and TLS come from Dask's own configuration (`jobqueue.slurm.queue` and so on).
"""

import argparse
import asyncio
import logging
import os
import subprocess
import sys

import dask
from dask_jobqueue import SLURMCluster
from dask_jobqueue.slurm import SLURMJob
from distributed import Security, Status

from chipdask.cli import main as chipdask
from chipdask.cluster.signals import cancel_on_signals

CHECK_SECONDS = 10
"""How often to ask Slurm which jobs are left: seldom enough for a shared controller."""
REPLACEMENTS = 3
"""For each job asked for. Jobs that end more often than this will not do better next time."""

logger = logging.getLogger("chipdask")


class Job(SLURMJob):
    async def close(self) -> None:
        """Dask asserts that each job it can still see is closed, which dask-jobqueue never says."""
        await super().close()
        self.status = Status.closed


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        description="Run a chipdask command on workers from Slurm.",
        formatter_class=argparse.ArgumentDefaultsHelpFormatter,
    )
    parser.add_argument("--interface", required=True, help="the network that the nodes share")
    parser.add_argument("--jobs", type=int, default=4, help="Slurm jobs to submit")
    parser.add_argument("--cores", type=int, default=8, help="cores, and so workers, in each job")
    parser.add_argument("--memory", default="32GB", help="memory for each job")
    parser.add_argument("--walltime", default=own_time_limit(), help="time limit of each job")
    parser.add_argument("--wait", default="1h", help="how long to wait with every job queued")
    parser.add_argument("command", nargs="+", help="the chipdask command, after --")
    return parser.parse_args()


def own_time_limit() -> str:
    """That of the job this runs in, so that its workers, which start later, outlast it."""
    job = os.environ.get("SLURM_JOB_ID")
    return squeue("--jobs", job, "--format=%l")[0] if job else "04:00:00"


def squeue(*arguments: str) -> list[str]:
    return subprocess.check_output(["squeue", "--noheader", *arguments], text=True).split()


async def submit(cluster: SLURMCluster, jobs: int) -> None:
    """Add jobs. Unlike `scale`, this raises `RuntimeError` if Slurm refuses them."""
    for _ in range(jobs):
        cluster.worker_spec.update(cluster.new_worker_spec())
    await asyncio.shield(cluster)  # A job that was half submitted would never be cancelled.


async def replace_ended_jobs(cluster: SLURMCluster, most: int) -> None:
    """Submit a job for each one that failed, was cancelled or preempted, or lost its node."""
    while most:
        await asyncio.sleep(CHECK_SECONDS)
        try:
            alive = await asyncio.to_thread(squeue, "--me", "--all", "--format=%i")
        except subprocess.CalledProcessError:  # The controller is busy, and has said so.
            continue
        ended = [name for name, job in cluster.workers.items() if job.job_id not in alive][:most]
        for name in ended:
            logger.warning("Worker job %s has ended", cluster.workers[name].job_id)
        most -= len(ended)
        try:
            await submit(cluster, len(ended))
        except RuntimeError as refusal:
            logger.warning("Slurm refused a job in its place. %s", refusal)
        for name in ended:  # only now, so that no new worker takes the name of a lost one
            del cluster.worker_spec[name]
        await asyncio.shield(cluster)


def main() -> None:
    arguments, security = parse_arguments(), Security()
    settings = {
        "chipdask.expected-workers": arguments.jobs * arguments.cores,
        "chipdask.worker-timeout": arguments.wait,
        "chipdask.replacement-timeout": arguments.wait,
        # Slurm says when a job is over. Dask would cancel one whose worker is only restarting.
        "distributed.deploy.lost-worker-timeout": "3650d",
    }
    with (
        cancel_on_signals(),  # so that scancel of this job cancels the workers' jobs too
        dask.config.set(settings),
        SLURMCluster(
            job_cls=Job,  # type: ignore[arg-type]
            job_name="chipdask-worker",
            cores=arguments.cores,
            processes=arguments.cores,
            memory=arguments.memory,
            walltime=arguments.walltime,
            interface=arguments.interface,
            security=security if security.require_encryption else None,
            worker_extra_args=["--no-dashboard", "--dashboard-address", "127.0.0.1:0"],
            scheduler_options={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        ) as cluster,
    ):
        try:
            cluster.sync(submit, cluster, arguments.jobs)
        except RuntimeError as refusal:
            sys.exit(f"Error: Slurm refused the workers' jobs. {refusal}")
        replacing = replace_ended_jobs(cluster, REPLACEMENTS * arguments.jobs)
        watch = asyncio.run_coroutine_threadsafe(replacing, cluster.loop.asyncio_loop)
        try:
            chipdask([*arguments.command, "--scheduler", cluster.scheduler_address], "chipdask")
        finally:
            watch.cancel()


if __name__ == "__main__":
    main()
