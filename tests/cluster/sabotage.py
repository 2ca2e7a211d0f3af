"""Imported by workers, to have one of them die in the middle of a chosen kind of task."""

import os
import re
import signal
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
