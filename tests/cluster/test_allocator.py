import os
import platform
import subprocess
import sys

import pytest

TASKS = """
import resource, sys
import numpy as np
from chipdask.cluster.allocator import reuse_freed_memory

if sys.argv[1] == "tuned":
    reuse_freed_memory()
for task in range(3):
    before = resource.getrusage(resource.RUSAGE_SELF).ru_minflt
    arrays = [np.ones(2**21) for _ in range(6)]
    del arrays
print(resource.getrusage(resource.RUSAGE_SELF).ru_minflt - before)
"""


def fresh_pages(how, **variables):
    """Those that the third of three like tasks takes from the system."""
    plain = {name: value for name, value in os.environ.items() if not name.startswith("MALLOC_")}
    command = [sys.executable, "-c", TASKS, how]
    return int(subprocess.check_output(command, env=plain | variables))


@pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="the settings are glibc's")
def test_a_task_reuses_the_memory_of_the_last_unless_the_user_says_otherwise():
    assert fresh_pages("tuned") < 20 < fresh_pages("plain")
    assert fresh_pages("tuned", MALLOC_TRIM_THRESHOLD_="65536") > 20
