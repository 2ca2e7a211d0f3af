"""Imported by workers, to have one die or be cut off in the middle of a chosen kind of task."""

import os
import re
import signal
import subprocess
from contextlib import suppress

from distributed import WorkerPlugin


class Death(WorkerPlugin):
    """The first worker to finish a matching task is killed before it can say so."""

    name = "death"

    def __init__(self, pattern, certificate):
        self.pattern, self.certificate = pattern, certificate

    def transition(self, key, start, finish, **_):
        if (start, finish) == ("executing", "memory") and re.search(self.pattern, str(key)):
            with suppress(FileExistsError):
                with open(self.certificate, "x") as file:
                    file.write(str(os.getpid()))
                os.kill(os.getpid(), signal.SIGKILL)


class CutLink(WorkerPlugin):
    """A worker on one of our own test hosts loses its link before it can report a matching task."""

    name = "cut-link"

    def __init__(self, pattern, address):
        self.pattern, self.address, self.armed = pattern, address, False

    def setup(self, worker):
        self.armed = worker.address == self.address

    def transition(self, key, start, finish, **_):
        finished = (start, finish) == ("executing", "memory")
        if self.armed and finished and re.search(self.pattern, str(key)):
            self.armed = False
            subprocess.run(["ip", "link", "set", "eth0", "down"], check=True)
