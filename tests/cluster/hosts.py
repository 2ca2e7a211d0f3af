"""Several hosts on this machine: network namespaces on a bridge that has no way out."""

import os
import shutil
import subprocess
import sysconfig
from contextlib import contextmanager
from pathlib import Path

import pytest

from tests.cluster.processes import running

ROOT = Path(__file__).parents[2]
FOLDERS = (sysconfig.get_path("scripts"), ROOT / ".tools/bin", os.environ["PATH"], "/usr/sbin")
PATH = os.pathsep.join(map(str, FOLDERS))

# A host has its own name, the network's /etc/hosts, and its own folder as the home of them all.
_BOOT = """
hostname "$0" && mount --bind "$1/hosts" /etc/hosts && mount --bind "$1/$0" "$1/home" &&
cd "$1/home" && shift && exec "$@"
"""


def require(condition, reason):
    if not condition:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(reason)


def require_programs(*names):
    for name in names:
        require(shutil.which(name, path=PATH), f"this test needs {name}; .ci/run installs it")


class Network:
    def __init__(self, folder, switch, names):
        self.folder, self.home = folder, folder / "home"
        self.addresses = {name: f"10.77.0.{number}" for number, name in enumerate(names, 1)}
        user = [] if os.geteuid() == 0 else ["--user", "--preserve-credentials"]
        self._enter = ["nsenter", "--target", str(switch), *user, "--net", "--mount"]
        self._enter.append(f"--pid=/proc/{switch}/ns/pid_for_children")
        # Nothing of this machine's own credentials, proxies or Dask settings reaches a host.
        self.environment = {
            "PATH": PATH,
            "PYTHONPATH": str(ROOT),
            **dict.fromkeys(["HOME", "TMPDIR"], str(self.home)),
            **{k: v for k, v in os.environ.items() if k.startswith(("OPENBLAS_", "NUMBA_", "LC_"))},
        }

    def at_the_switch(self, script):
        subprocess.run([*self._enter, "sh", "-ec", script], env={"PATH": PATH}, check=True)

    def plug(self, host, state):
        """Take a host's cable `down`, so that its packets vanish, or bring it `up`."""
        self.at_the_switch(f"ip link set dev {host} {state}")

    def _on(self, host, command, env):
        variables = [f"{name}={value}" for name, value in (self.environment | env).items()]
        inside = ["ip", "netns", "exec", host, "unshare", "--uts", "sh", "-c", _BOOT, host]
        return [*self._enter, "env", "-i", *variables, *inside, self.folder, *command]

    def run(self, host, *command, **env):
        command = self._on(host, command, env)
        return subprocess.run(command, capture_output=True, text=True, timeout=300)

    def start(self, host, *command, env=None, **options):
        """A context manager for a process on a host."""
        return running(self._on(host, command, env or {}), **options)


@contextmanager
def network(folder, *names):
    """Hosts with these names, each on its own `eth0`. Even their daemons end with the block."""
    require_programs("unshare", "nsenter", "ip")
    user = [] if os.geteuid() == 0 else ["--map-root-user"]
    unshare = ["unshare", *user, "--net", "--mount", "--pid", "--kill-child", "--mount-proc"]
    hold = ["sh", "-c", "mount -t tmpfs tmpfs /run && echo ready && cat; exit"]
    with running([*unshare, *hold], stdin=subprocess.PIPE, stdout=subprocess.PIPE) as switch:
        require(switch.stdout.readline(), "this test needs to make network namespaces")
        hosts = Network(folder, switch.pid, names)
        lines = [f"{address} {name}\n" for name, address in hosts.addresses.items()]
        (folder / "hosts").write_text("".join(["127.0.0.1 localhost\n", *lines]))
        hosts.home.mkdir()
        hosts.at_the_switch("ip link add switch type bridge; ip link set switch up")
        for name, address in hosts.addresses.items():
            (folder / name).mkdir()
            hosts.at_the_switch(f"""
                ip netns add {name}
                ip link add name {name} type veth peer name eth0 netns {name}
                ip link set dev {name} master switch up
                ip -n {name} address add {address}/24 dev eth0
                ip -n {name} link set eth0 up
                ip -n {name} link set lo up
            """)
        yield hosts
