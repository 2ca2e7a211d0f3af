"""Ask Slurm for workers, run one chipdask command on them, and give them back.

    python deploy/slurm/run.py --jobs 4 --interface ib0 -- run jobs/lake.toml --date 2024-02-10

The queue, account and TLS come from Dask's own configuration (`jobqueue.slurm.queue` and so on).
"""

import argparse

import dask
from dask_jobqueue import SLURMCluster
from distributed import Security

from chipdask.cli import main as chipdask
from chipdask.cluster.signals import cancel_on_signals


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        description="Run a chipdask command on workers from Slurm.",
        formatter_class=argparse.ArgumentDefaultsHelpFormatter,
    )
    parser.add_argument("--interface", required=True, help="the network that the nodes share")
    parser.add_argument("--jobs", type=int, default=4, help="Slurm jobs to submit")
    parser.add_argument("--cores", type=int, default=8, help="cores, and so workers, in each job")
    parser.add_argument("--memory", default="32GB", help="memory for each job")
    parser.add_argument("--walltime", default="02:00:00", help="time limit of each job")
    parser.add_argument("--wait", default="1h", help="how long the first job may stay queued")
    parser.add_argument("command", nargs="+", help="the chipdask command, after --")
    return parser.parse_args()


def main() -> None:
    arguments, security = parse_arguments(), Security()
    with (
        cancel_on_signals(),  # so that scancel of this job cancels the workers' jobs too
        dask.config.set({"chipdask.worker-timeout": arguments.wait}),
        SLURMCluster(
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
        cluster.scale(jobs=arguments.jobs)
        chipdask([*arguments.command, "--scheduler", cluster.scheduler_address], "chipdask")


if __name__ == "__main__":
    main()
