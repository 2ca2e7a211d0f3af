"""The command line, with trouble at a chosen moment: `troubled.py MOMENT TASK ARGUMENT...`.

MOMENT is a stage's name for its start, with `-end` for its end. With a TASK pattern, the worker on
the host `doomed` then loses its link as it finishes such a task. Without one, the command prints
the moment and waits for a line, so that a test can cause trouble of its own.
"""

import logging
import socket
import sys
from unittest import mock

from distributed import default_client

from chipdask.cli import main
from tests.cluster.sabotage import CutLink


def run(moment, task, *arguments):
    moments = [moment]

    def watch(record):
        now = getattr(record, "stage", "") + ("-end" if hasattr(record, "seconds") else "")
        if now in moments:
            moments.clear()
            if task:
                client = default_client()
                hosts = {host: worker for worker, host in client.run(socket.gethostname).items()}
                client.register_plugin(CutLink(task, hosts["doomed"]))
            else:
                input(f"{now}\n")
        return True

    logging.getLogger("chipdask").addFilter(watch)
    with mock.patch("chipdask.read.tasks.PART_ROWS", 50_000):
        main(arguments)


if __name__ == "__main__":
    run(*sys.argv[1:])
