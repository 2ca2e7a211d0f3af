"""Real processes for tests: clusters started with Dask's own commands, and watched clients."""

import json
import os
import subprocess
import sys
import time
from contextlib import ExitStack, contextmanager, suppress

import psutil
from distributed import Security

DASK = [sys.executable, "-m", "dask"]
CHIPDASK = [sys.executable, "-m", "chipdask"]
LOOPBACK = ["--host", "127.0.0.1", "--dashboard-address", "127.0.0.1:0"]


def wait_until(condition, what, seconds=120):
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        time.sleep(0.05)
    return value


def is_running(process):
    with suppress(psutil.NoSuchProcess):
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    return False


@contextmanager
def running(command, env=None, **options):
    """Start a process, and in the end kill it and whatever it started."""
    with subprocess.Popen(command, env={**os.environ, **(env or {})}, **options) as process:
        try:
            yield process
        finally:
            if process.poll() is None:
                for child in [process, *psutil.Process(process.pid).children(recursive=True)]:
                    with suppress(psutil.NoSuchProcess):
                        child.kill()


@contextmanager
def dask_scheduler(folder, *arguments, env=None):
    """Yield the address of `dask scheduler`, listening on a free loopback port."""
    file = folder / "scheduler.json"
    command = [*DASK, "scheduler", *arguments, *LOOPBACK, "--port", "0", "--no-dashboard"]

    def address():
        assert process.poll() is None, "the scheduler exited"
        with suppress(OSError, ValueError):
            return json.loads(file.read_text())["address"]

    with running([*command, "--scheduler-file", file], env, cwd=folder) as process:
        yield wait_until(address, "the scheduler")


@contextmanager
def dask_workers(folder, address, *arguments, count=1, env=None):
    command = [*DASK, "worker", address, "--nthreads", "1", *arguments, *LOOPBACK, "--no-dashboard"]
    command += ["--local-directory", folder]
    with ExitStack() as stack:
        yield [stack.enter_context(running(command, env, cwd=folder)) for _ in range(count)]


def tls_configuration(folder):
    """Dask settings that require TLS with a new certificate, and the same as variables."""
    made = Security.temporary()
    cert, key = folder / "cert.pem", folder / "key.pem"
    cert.write_text(made.tls_ca_file)
    key.write_text(made.tls_client_key)
    settings = {
        "distributed.comm.require-encryption": True,
        "distributed.comm.tls.ca-file": str(cert),
    }
    for role in ("scheduler", "worker", "client"):
        settings[f"distributed.comm.tls.{role}.cert"] = str(cert)
        settings[f"distributed.comm.tls.{role}.key"] = str(key)
    env = {
        "DASK_" + name.upper().replace(".", "__").replace("-", "_"): str(value)
        for name, value in settings.items()
    }
    return settings, env
