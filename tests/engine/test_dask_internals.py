"""If one of these fails after Dask is upgraded, mend chipdask/engine/dask_internals.py."""

import ast
import inspect
import subprocess
import sys
from pathlib import Path

import chipdask

PACKAGE = Path(chipdask.__file__).parent


def test_dasks_shuffle_still_has_the_shape_that_ours_fills():
    from chipdask.engine.dask_internals import ShuffleRun, ShuffleSpec, _Run, _Spec

    for ours, theirs in ((_Run, ShuffleRun), (_Spec, ShuffleSpec)):
        for name, method in inspect.getmembers(ours, inspect.isfunction):
            assert not getattr(method, "__isabstractmethod__", False), f"{name} is new, and empty"
            if name in vars(ours) and not name.startswith("__"):
                assert hasattr(theirs, name), f"{theirs.__name__} no longer has {name}"
                expected = list(inspect.signature(getattr(theirs, name)).parameters)
                assert list(inspect.signature(method).parameters) == expected, name


def test_a_workers_memory_can_still_be_read_and_its_pausing_lifted(cluster_of):
    from chipdask.engine.dask_internals import WorkerMemory

    (worker,) = cluster_of(1, memory_limit="20GB").cluster.workers.values()
    memory, usual = WorkerMemory(worker), worker.memory_manager.memory_pause_fraction
    assert 0 < memory.used < 1 and not memory.stuck and hasattr(worker.data, "fast")
    memory.allow_pausing(False)
    memory.allow_pausing(True)
    assert worker.memory_manager.memory_pause_fraction == usual < 1


def test_a_user_is_told_when_dask_has_moved_a_part():
    script = (
        "import distributed.shuffle._core as core; del core.ShuffleRun\n"
        "import chipdask.engine.dask_internals"
    )
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert "has moved a part that chipdask needs" in done.stderr.splitlines()[-1]


def test_no_other_module_imports_a_private_part_of_dask():
    for file in PACKAGE.rglob("*.py"):
        for node in ast.walk(ast.parse(file.read_text())):
            if isinstance(node, ast.Import | ast.ImportFrom) and file.name != "dask_internals.py":
                for alias in node.names:
                    name = f"{getattr(node, 'module', None) or ''}.{alias.name}".strip(".")
                    if name.split(".")[0] in ("dask", "distributed"):
                        assert "._" not in name, f"{file} imports {name}"
