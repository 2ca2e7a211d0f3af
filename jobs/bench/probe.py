"""Run the chipdask command line, and write its stage times and task count to a JSON file.

Usage: `python -m jobs.bench.probe FILE ARGUMENTS...`
"""

import json
import logging
import os
import sys
from collections import Counter
from pathlib import Path

from chipdask.cli import main


class Recorder(logging.Handler):
    def __init__(self) -> None:
        super().__init__()
        self.seconds: dict[str, float] = {}
        self.tasks = Counter[str]()

    def emit(self, record: logging.LogRecord) -> None:
        facts = vars(record)
        if "seconds" in facts:
            self.seconds[facts["stage"]] = self.seconds.get(facts["stage"], 0) + facts["seconds"]
        if "tasks" in facts:
            self.tasks.update(tasks=facts["tasks"], graphs=1)


if __name__ == "__main__":
    recorder = Recorder()
    logging.getLogger("chipdask").addHandler(recorder)
    logging.getLogger("chipdask.engine").setLevel(logging.DEBUG)
    try:
        main(sys.argv[2:])
    finally:
        facts = {"stages": recorder.seconds, "client CPU": sum(os.times()[:2]), **recorder.tasks}
        Path(sys.argv[1]).write_text(json.dumps(facts))
