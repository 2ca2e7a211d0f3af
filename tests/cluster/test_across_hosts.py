"""A client, a scheduler, two workers and a MinIO server, each on a host of its own.

They share no folder, Dask speaks TLS, and both the log and the results are in the S3 store.
"""

import subprocess
import sys
import time
from contextlib import ExitStack, contextmanager

import pandas as pd
import pytest

import chipdask
from tests.cluster.hosts import network, require_programs
from tests.cluster.processes import DASK, tls_configuration, wait_until
from tests.job.lakes import planted_log

pytestmark = pytest.mark.slow

KEY, SECRET = "dummy-key", "dummy-secret"
SETTINGS = {
    "AWS_ENDPOINT_URL": "http://store:9000",
    "AWS_ACCESS_KEY_ID": KEY,
    "AWS_SECRET_ACCESS_KEY": SECRET,
    "AWS_DEFAULT_REGION": "us-east-1",
    "AWS_EC2_METADATA_DISABLED": "true",
    "DASK_DISTRIBUTED__COMM__TIMEOUTS__TCP": "11s",  # the least; a silent peer has 30 s by default
    "DASK_CHIPDASK__EXPECTED_WORKERS": "2",
    "DASK_CHIPDASK__WORKER_TIMEOUT": "2m",
    "DASK_CHIPDASK__CONNECT_TIMEOUT": "2m",
}
MINIO = {
    "MINIO_ROOT_USER": KEY,
    "MINIO_ROOT_PASSWORD": SECRET,
    "MINIO_UPDATE": "off",
    "MINIO_BROWSER": "off",
}
SCHEDULER = "tls://scheduler:8786"


class Site:
    def __init__(self, hosts):
        self.hosts = hosts

    def s3(self, code):
        """Run Python on the client's host, with `fs` for the store, and return what it prints."""
        script = f"import s3fs; fs = s3fs.S3FileSystem(); {code}"
        done = self.hosts.run("client", sys.executable, "-c", script)
        assert done.returncode == 0, done.stderr
        return done.stdout

    def worker(self, host):
        where = ["--host", self.hosts.addresses[host], "--protocol", "tls", "--no-dashboard"]
        command = [*DASK, "worker", SCHEDULER, "--nthreads", "1", "--memory-limit", "2GB", *where]
        return self.hosts.start(host, *command, "--no-nanny")

    @contextmanager
    def store_failing(self, after="0 bytes"):
        """The store resets every connection, once it has taken in so much."""
        rules = f"""table inet trouble {{ chain input {{ type filter hook input priority 0;
            iifname eth0 tcp dport 9000 quota over {after} reject with tcp reset; }}; }}"""
        done = self.hosts.run("store", "nft", rules)
        assert done.returncode == 0, done.stderr
        try:
            yield
        finally:
            self.hosts.run("store", "nft", "delete table inet trouble")

    def fit(self, out, moment="never", task="", **env):
        arguments = ["fit", "s3://lake/", "--blocks", "3", "--out", f"s3://results/{out}"]
        command = [sys.executable, "-m", "tests.cluster.troubled", moment, task, *arguments]
        pipes = dict.fromkeys(["stdin", "stdout", "stderr"], subprocess.PIPE)
        command += ["--scheduler", SCHEDULER]
        return self.hosts.start("client", *command, env=env, text=True, **pipes)

    def result(self, out):
        self.s3(f"fs.get('results/{out}', '{out}', recursive=True)")
        return chipdask.load(self.hosts.folder / "client" / out)

    def files(self, out):
        """Without the lease, which a client that cannot reach the store leaves to expire."""
        found = self.s3(f"print(*fs.find('results/{out}'))").split()
        return [name for name in found if ".chipdask-lease" not in name]

    def is_cut_off(self, host):
        return "DOWN" in self.hosts.run(host, "ip", "-brief", "link", "show", "eth0").stdout

    def reconnect(self, host):
        self.hosts.run(host, "ip", "link", "set", "eth0", "up")


@pytest.fixture(scope="module")
def log():
    """Large enough for several shards and for the iterative SVD."""
    return planted_log(days=6, sizes=(700, 600, 500), conversations=20_000).drop_duplicates()


@pytest.fixture(scope="module")
def undisturbed(log):
    return chipdask.CHIP(n_blocks=3).fit(log)


@pytest.fixture(scope="module")
def site(tmp_path_factory, log):
    require_programs("minio", "nft")
    folder = tmp_path_factory.mktemp("hosts")
    with ExitStack() as stack:
        names = ("client", "scheduler", "steady", "doomed", "store")
        site = Site(hosts := stack.enter_context(network(folder, *names)))
        hosts.environment |= SETTINGS | tls_configuration(folder)[1]
        stack.enter_context(hosts.start("store", "minio", "server", "--quiet", "data", env=MINIO))
        where = ["--host", hosts.addresses["scheduler"], "--protocol", "tls", "--no-dashboard"]
        stack.enter_context(hosts.start("scheduler", *DASK, "scheduler", *where))
        stack.enter_context(site.worker("steady"))
        (folder / "client/lake").mkdir()
        for day, part in log.groupby(log["time"].dt.day):
            part.to_parquet(folder / f"client/lake/{day}.parquet", index=False)
        ready = "import urllib.request as u; u.urlopen('http://store:9000/minio/health/cluster')"
        wait_until(lambda: not hosts.run("client", sys.executable, "-c", ready).returncode, "MinIO")
        site.s3("fs.mkdir('results'); fs.mkdir('lake'); fs.put('lake/*', 'lake/')")
        assert hosts.run("steady", "test", "-e", "lake").returncode == 1
        yield site


@pytest.fixture
def second_worker(site):
    with site.worker("doomed") as worker:
        yield worker
        site.reconnect("doomed")


def ending(command):
    errors = command.communicate("\n", timeout=240)[1]
    assert "Traceback" not in errors, errors
    return command.returncode, errors


def assert_same(model, undisturbed):
    pd.testing.assert_series_equal(model.labels_, undisturbed.labels_)
    pd.testing.assert_frame_equal(model.block_pairs_, undisturbed.block_pairs_, rtol=1e-6)
    assert model.log_likelihood_ == pytest.approx(undisturbed.log_likelihood_, rel=1e-10)


@pytest.mark.parametrize(("stage", "task"), [("shuffle", "^shuffle_transfer-"), ("dynamics", ".")])
def test_a_cut_link_gives_the_same_model(site, second_worker, undisturbed, stage, task):
    with site.fit(stage, stage, task) as command:
        status, errors = ending(command)
    assert status == 0, errors
    assert site.is_cut_off("doomed")
    assert_same(site.result(stage), undisturbed)


def test_a_store_that_fails_for_a_while_as_the_log_is_read(site, second_worker, undisturbed):
    with site.fit("read", "shuffle") as command:
        assert command.stdout.readline() == "shuffle\n"
        with site.store_failing():
            print(file=command.stdin, flush=True)
            time.sleep(3)
        status, errors = ending(command)
    assert status == 0, errors
    assert_same(site.result("read"), undisturbed)


def test_a_store_that_fails_as_the_result_is_written_leaves_no_result(site, second_worker):
    with site.fit("write", "checks-end", AWS_MAX_ATTEMPTS="1") as command:
        assert command.stdout.readline() == "checks-end\n"
        with site.store_failing(after="30 kbytes"):
            status, errors = ending(command)
    assert status == 1 and "s3://results/write" in errors.splitlines()[-1], errors
    assert "results/write/model.json" not in site.files("write")


def test_a_scheduler_that_is_cut_off_is_named(site, second_worker):
    with site.fit("alone", "dynamics") as command:
        assert command.stdout.readline() == "dynamics\n"
        site.hosts.plug("scheduler", "down")
        status, errors = ending(command)
    site.hosts.plug("scheduler", "up")
    assert status == 1 and "the scheduler went away" in errors.splitlines()[-1], errors
    assert site.files("alone") == []
