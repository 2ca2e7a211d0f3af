"""The package as users get it: installed somewhere else, with none of the test tools."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

pytestmark = pytest.mark.slow
ROOT = Path(__file__).parent.parent


def run(*command, cwd, **variables):
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    done = subprocess.run(
        command, cwd=cwd, env=environment | variables, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr[-3000:]
    return done.stdout


def install(folder, what):
    run(sys.executable, "-m", "venv", "env", cwd=folder)
    run(folder / "env/bin/python", "-m", "pip", "install", "--quiet", what, cwd=folder)
    return folder / "env/bin/chipdask"


def test_a_git_install_runs_the_demo(tmp_path):
    command = install(tmp_path, f"git+{ROOT.as_uri()}")
    assert "adjusted Rand index of 1.000" in run(command, "demo", "--out", "demo", cwd=tmp_path)


def test_a_wheel_runs_the_demo_read_only_and_compiles_once(tmp_path):
    run(sys.executable, "-m", "pip", "wheel", "--no-deps", "-w", tmp_path, ROOT, cwd=tmp_path)
    command = install(tmp_path, next(tmp_path.glob("chipdask-*.whl")))
    # Permissions do not stop root, but a file where the cache folder should be stops anyone.
    for cache in list(next(tmp_path.glob("env/lib/*/site-packages/chipdask")).rglob("__pycache__")):
        shutil.rmtree(cache)
        cache.touch()

    def demo(out, **variables):
        return run(command, "demo", "--json", "--out", out, cwd=tmp_path, **variables)

    home = {"XDG_CACHE_HOME": str(tmp_path / "cache"), "NUMBA_DEBUG_CACHE": "1"}
    assert "data saved" in demo("first", **home)
    again = demo("second", **home)
    assert "data loaded" in again and "data saved" not in again
    nowhere = str(tmp_path / "first/model.json/cache")
    assert json.loads(demo("third", XDG_CACHE_HOME=nowhere))["adjusted_rand_index"] > 0.95


def test_make_demo_works_in_a_fresh_clone(tmp_path):
    run("git", "clone", "--quiet", ROOT, "clone", cwd=tmp_path)
    assert "Against the truth" in run(
        "make", "demo", f"PYTHON={sys.executable}", cwd=tmp_path / "clone"
    )
    assert (tmp_path / "clone/out/demo/report.html").is_file()
