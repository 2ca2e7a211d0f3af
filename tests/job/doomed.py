"""Run chipdask commands, each in a process that is killed at a chosen moment.

Each line of input is a JSON list: the moment, and then the command. The reply is its exit status.
The moment is the start of a stage, or "write:NAME" or "move:NAME" for just after the storage has
put a file of that name in place. A command with no moment runs in this process, which leaves the
libraries and kernels loaded for the forks that follow.
"""

import json
import logging
import os
import signal
import sys
from contextlib import redirect_stdout

import dask.threaded

from chipdask.cli import main
from chipdask.store.folder import Folder


def doom(moment):
    def at_stage(record):
        if getattr(record, "stage", None) == moment:
            os.kill(os.getpid(), signal.SIGKILL)
        return True

    def dying(folder, *arguments):
        usual(folder, *arguments)
        if arguments[1 if verb == "move" else 0] == name:
            os.kill(os.getpid(), signal.SIGKILL)

    verb, _, name = moment.partition(":")
    if name:
        usual = getattr(Folder, verb)
        setattr(Folder, verb, dying)
    else:
        logging.getLogger("chipdask").addFilter(at_stage)


def run(moment, *command):
    if moment is None:
        main(command, standalone_mode=False)
        return 0
    if child := os.fork():
        return os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
    try:
        # A fork has none of its parent's threads.
        dask.threaded.pools.clear()
        dask.threaded.default_pool = None
        doom(moment)
        main(command)
    finally:
        os._exit(1)


if __name__ == "__main__":
    for line in sys.stdin:
        with redirect_stdout(sys.stderr):
            status = run(*json.loads(line))
        print(status, flush=True)
