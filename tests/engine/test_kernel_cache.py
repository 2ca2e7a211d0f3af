import importlib
import subprocess
import sys

import pytest

from chipdask.cli import console
from chipdask.cluster import connect
from chipdask.engine import kernel_cache, stage
from tests.cluster.processes import wait_until

KERNEL = "from chipdask.engine.compiled import intrinsic, kernel\n"
FILES = {
    "__init__": "",
    "constants": "OFFSET = 100\n",
    "machine": KERNEL
    + "import numba\n@intrinsic\ndef thousand(typing):\n"
    + "    return numba.int64(), lambda context, *_: context.get_constant(numba.int64, 1000)\n",
    "inner": KERNEL + "@kernel\ndef double(x):\n    return 2 * x\n",
    "middle": KERNEL
    + "from toy import inner\n@kernel\ndef through(x):\n    return inner.double(x)\n",
    "unrelated": KERNEL + "@kernel\ndef other(x):\n    return 7 * x\n",
    "outer": KERNEL
    + "from toy.constants import OFFSET\nfrom toy.machine import thousand\n"
    + "from toy.middle import through\nfrom toy.unrelated import other\n"
    + "@kernel\ndef answer(x):\n    return through(x) + OFFSET + thousand()\n",
}


@pytest.fixture
def toy(tmp_path, monkeypatch):
    (tmp_path / "toy").mkdir()
    for name, text in FILES.items():
        (tmp_path / f"toy/{name}.py").write_text(text)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    yield tmp_path / "toy"
    forget()


def forget():
    for name in [name for name in sys.modules if name.partition(".")[0] == "toy"]:
        del sys.modules[name]


def imported_anew():
    forget()
    return importlib.import_module("toy.outer").answer


def edit(file, old, new):
    file.write_text(file.read_text().replace(old, new))


def test_a_kernel_is_compiled_again_only_when_something_in_it_changes(toy):
    assert imported_anew()(1) == 1102
    for name, old, new, expected, from_cache in [
        ("unrelated", "7", "8", 1102, True),
        ("inner", "2", "3", 1103, False),
        ("constants", "100", "200", 1203, False),
        ("machine", "1000", "2000", 2203, False),
    ]:
        edit(toy / f"{name}.py", old, new)
        answer = imported_anew()
        assert (answer(1), bool(answer.stats.cache_hits)) == (expected, from_cache), name


def test_an_edit_between_import_and_first_call_does_not_poison_the_cache(toy):
    answer = imported_anew()
    edit(toy / "inner.py", "2 * x", "30 * x")
    assert answer(1) == 1102
    assert imported_anew()(1) == 1130


def test_a_cached_kernel_loads_lightly_and_can_still_be_compiled_into_another(toy):
    (toy / "arrays.py").write_text(
        KERNEL + "import numpy as np\n@kernel\ndef ones(n):\n    return np.ones(n)\n"
    )
    program = (
        "import sys\nfrom toy.arrays import kernel, ones\n"
        "print(ones(2), 'numba.np.arrayobj' in sys.modules)\n"
        "print(kernel(lambda n: ones(n).sum())(3))"
    )
    first, second = (
        subprocess.check_output([sys.executable, "-c", program], cwd=toy.parent, text=True)
        for _ in range(2)
    )
    assert (first, second) == ("[1. 1.] True\n3.0\n", "[1. 1.] False\n3.0\n")


@pytest.mark.parametrize("workers", [0, 1], ids=["threads", "a worker"])
def test_progress_says_when_kernels_are_compiled_and_only_then(
    toy, cluster_of, monkeypatch, capsys, workers
):
    monkeypatch.setattr(console, "QUIET_SECONDS", 0)
    owner = cluster_of(workers) if workers else None
    for compiles in (True, False):
        monkeypatch.setattr(kernel_cache.listener, "announced", False)
        lines = []

        def said(words, lines=lines):
            lines.extend(capsys.readouterr().err.splitlines())
            return sum(words in line for line in lines)

        address = owner and owner.scheduler.address
        with console.progress(), connect(scheduler=address) as client, stage("matrix"):
            if client:
                client.submit(lambda: imported_anew()(1), pure=False).result()
            else:
                imported_anew()(1)
            wait_until(lambda c=compiles: said("Compiling" if c else "Building"), "the line", 20)
        assert (said("Building"), said("Compiling")) == (1, compiles)
