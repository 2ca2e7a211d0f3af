import subprocess
import sys
from contextlib import nullcontext
from unittest import mock

import click
import psutil
import pytest
from click.testing import CliRunner

from chipdask.cli.cluster_options import cluster_options
from chipdask.cluster import connect, connection, local
from chipdask.cluster.memory import available_memory
from chipdask.errors import InputError

GB = 10**9


def test_only_a_log_too_large_for_memory_leaves_threads(monkeypatch):
    monkeypatch.setattr(connection, "available_memory", lambda: 8 * GB)
    cluster = mock.Mock()
    monkeypatch.setattr(connection, "local_client", lambda *_: nullcontext(cluster))
    with connect(estimated_rows=10**8) as client:
        assert client is None
    with connect(estimated_rows=10**9) as client:
        assert client is cluster


@pytest.mark.parametrize(
    ("workers", "limit", "expected"),
    [(None, None, (4, 2 * GB)), (2, None, (2, 4 * GB)), (None, "3GB", (2, 3 * GB))],
)
def test_a_local_cluster_fits_the_machine(monkeypatch, workers, limit, expected):
    monkeypatch.setattr(local, "available_memory", lambda: 8 * GB)
    monkeypatch.setattr("dask.system.CPU_COUNT", 4)
    assert local.cluster_size(workers, limit) == expected


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"scheduler": "tcp://127.0.0.1:1", "workers": 2}, "cannot go with `scheduler`"),
        ({"scheduler": "tcp://127.0.0.1:port"}, "needs an address"),
        ({"scheduler": "carrier-pigeon://127.0.0.1:1"}, "needs an address"),
        ({"workers": 0}, "at least 1"),
        ({"memory_limit": "lots"}, "a size such as 4GB"),
        ({"memory_limit": "4"}, "too little"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(InputError, match=message), connect(**options):
        pass


@pytest.mark.parametrize(
    ("membership", "files"),
    [
        ("0::/job/step", {"job/memory.max": "1000", "job/step/memory.max": "max"}),
        ("4:memory:/job", {"memory/job/memory.limit_in_bytes": "1000"}),
    ],
)
def test_a_cgroup_limit_bounds_the_memory(tmp_path, membership, files):
    (tmp_path / "proc/self").mkdir(parents=True)
    (tmp_path / "proc/self/cgroup").write_text(membership + "\n")
    for name, limit in files.items():
        file = tmp_path / "sys/fs/cgroup" / name
        file.parent.mkdir(parents=True, exist_ok=True)
        file.write_text(limit)
        file.with_name("memory.stat").write_text("anon 300\ntotal_rss 300\nfile 600\n")
    assert available_memory(tmp_path) == 700
    assert 700 < available_memory(tmp_path / "no-cgroups") <= psutil.virtual_memory().total


@pytest.mark.skipif(sys.platform != "linux", reason="other systems do not enforce it")
@pytest.mark.parametrize("flag", ["-v", "-d"])
def test_a_ulimit_bounds_the_memory(flag):
    script = "from chipdask.cluster.memory import available_memory as a; print(a())"
    limited = ["sh", "-c", f'ulimit {flag} 300000 && exec "$@"', "sh", sys.executable, "-c", script]
    assert 10**8 < int(subprocess.check_output(limited)) < 300_000 * 1024


def test_the_options_arrive_as_one_keyword():
    @click.command()
    @cluster_options
    @click.option("--seed")
    def command(seed, cluster):
        return seed, cluster

    result = CliRunner().invoke(command, "--scheduler there --seed 1", standalone_mode=False)
    assert result.return_value == (
        "1",
        {"scheduler": "there", "workers": None, "memory_limit": None},
    )


def test_staying_on_threads_imports_no_cluster_code():
    script = "import sys, chipdask.cluster as c\nwith c.connect(): sys.exit('dask' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", script]).returncode == 0
