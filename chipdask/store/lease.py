"""A lock for storage that has none: a small file that its holder keeps rewriting.

A run writes a lease of its own and then lists the folder. Of two runs, at least one sees the
other, so no conditional write is needed. A lease is abandoned if its process is known to be
gone or if it stops changing; clocks on different machines are never compared.
"""

import json
import logging
import os
import random
import socket
import threading
import time
import uuid
from contextlib import suppress
from typing import Self

import psutil

from chipdask.errors import ChipdaskError, InputError
from chipdask.store.folder import Folder

_PREFIX = ".chipdask-lease-"
RENEW_SECONDS = 3.0
ABANDONED_SECONDS = 45.0

logger = logging.getLogger("chipdask")


class Lease:
    def __init__(self, folder: Folder) -> None:
        self._folder = folder
        self._name = _PREFIX + uuid.uuid4().hex
        self._renewals = 0
        self._leaving = threading.Event()
        self._renewer = threading.Thread(target=self._keep_renewing, daemon=True)

    def __enter__(self) -> Self:
        while True:
            for rival in self._rivals():
                self._outlast(rival)
            self._write()
            if not self._rivals():
                self._renewer.start()
                return self
            self._folder.remove(self._name)
            time.sleep(random.uniform(0, 0.5))

    def __exit__(self, *_: object) -> None:
        self._leaving.set()
        self._renewer.join()
        with suppress(ChipdaskError):  # a lease left behind expires by itself
            self._folder.remove(self._name)

    def confirm(self) -> None:
        if self._folder.read(self._name) is None:
            raise ChipdaskError(
                f"Another run took over {self._folder.shown} while this one was out of touch "
                "with the storage, so this one's result was not published."
            )

    def _rivals(self) -> list[str]:
        return [name for name in self._folder.names() - {self._name} if name.startswith(_PREFIX)]

    def _write(self) -> None:
        self._renewals += 1
        holder = {"host": socket.gethostname(), "pid_space": _pid_space(), "pid": os.getpid()}
        self._folder.write(self._name, json.dumps({**holder, "renewal": self._renewals}).encode())

    def _keep_renewing(self) -> None:
        while not self._leaving.wait(RENEW_SECONDS):
            with suppress(ChipdaskError):  # the next turn may get through
                self.confirm()
                self._write()

    def _outlast(self, rival: str) -> None:
        """Remove a rival's lease if it is abandoned, and raise if it is being renewed."""
        first = self._folder.read(rival)
        if first is None:
            return
        if not _holder_is_gone(first):
            logger.info("Checking whether the run that holds %s is alive", self._folder.shown)
            deadline = time.monotonic() + ABANDONED_SECONDS
            while time.monotonic() < deadline:
                time.sleep(RENEW_SECONDS / 6)
                latest = self._folder.read(rival)
                if latest is None:
                    return
                if latest != first:
                    raise held_by_another(self._folder)
        self._folder.remove(rival)


def held_by_another(folder: Folder) -> InputError:
    return InputError(f"Another run is writing to {folder.shown}. Wait for it, or write elsewhere.")


def _pid_space() -> str:
    """Where a process id has meaning. Containers can share a host name but not their ids."""
    namespace = ""
    with suppress(OSError):
        namespace = os.readlink("/proc/self/ns/pid")
    return f"{socket.gethostname()} {psutil.boot_time():.0f} {namespace}"


def _holder_is_gone(lease: bytes) -> bool:
    try:
        holder = json.loads(lease)
        return (
            holder["pid_space"] == _pid_space()
            and psutil.Process(holder["pid"]).status() == psutil.STATUS_ZOMBIE
        )
    except psutil.NoSuchProcess:
        return True
    except (ValueError, KeyError, TypeError, psutil.Error):
        return False
