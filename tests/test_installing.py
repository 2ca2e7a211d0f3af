"""The package as users get it: installed somewhere else, with none of the test tools."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from tests.test_docs import messages, script_of  # noqa: F401

pytestmark = [pytest.mark.slow, pytest.mark.long]
ROOT = Path(__file__).parent.parent


def run(*command, cwd, **variables):
    """What the command prints, on either stream."""
    unset = ("PYTHONPATH", "NUMBA_CACHE_DIR")
    environment = {name: value for name, value in os.environ.items() if name not in unset}
    variables["PIP_COMPILE"] = "false"  # Python compiles the few modules that are used.
    done = subprocess.run(
        command, cwd=cwd, env=environment | variables, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr[-3000:]
    return done.stdout + done.stderr


def test_a_read_only_install_from_git_or_a_wheel_runs_the_readme(tmp_path, messages):  # noqa: F811
    python = tmp_path / "env/bin/python"

    def install(what):
        run(python, "-m", "pip", "install", "--quiet", what, cwd=tmp_path)
        (package,) = tmp_path.glob("env/lib/*/site-packages/chipdask")
        assert (package / "py.typed").exists() and not list(package.rglob("__pycache__"))
        assert list(package.parent.glob("chipdask-*.dist-info/licenses/LICENSE"))
        # Permissions do not stop root, but a file where the cache folder should be stops anyone.
        for source in list(package.rglob("*.py")):
            (source.parent / "__pycache__").touch()
            os.utime(source, (1e9, 1e9))  # or a second install would compile all over again
        return package

    def readme(name):
        (folder := tmp_path / name).mkdir()
        (folder / "messages.csv").write_text(messages)
        variables = {
            "PATH": f"{python.parent}{os.pathsep}{os.environ['PATH']}",
            "XDG_CACHE_HOME": str(tmp_path / "cache"),
            "NUMBA_DEBUG_CACHE": "1",
        }
        printed = run(python, "-c", script_of(ROOT / "README.md"), cwd=folder, **variables)
        assert list(folder.glob("*/report.html"))
        return printed

    run(sys.executable, "-m", "venv", "env", cwd=tmp_path)
    package = install(f"git+{ROOT.as_uri()}")
    first = readme("from-git")
    assert "data saved" in first and "Compiling chipdask's kernels" in first
    again = readme("again")
    assert "data loaded" in again and "data saved" not in again and "Compiling" not in again

    run(python, "-m", "pip", "uninstall", "--yes", "chipdask", cwd=tmp_path)
    shutil.rmtree(package, ignore_errors=True)
    run(sys.executable, "-m", "pip", "wheel", "--no-deps", "-w", tmp_path, ROOT, cwd=tmp_path)
    install(next(tmp_path.glob("chipdask-*.whl")))
    readme("from-a-wheel")

    kernel = "from chipdask.engine.compiled import mix; print(mix(0))"
    nowhere = str(tmp_path / "again/messages.csv/cache")
    assert run(python, "-c", kernel, cwd=tmp_path, XDG_CACHE_HOME=nowhere) == "0\n"


def test_make_demo_works_in_a_fresh_clone_and_installs_only_what_it_runs(tmp_path):
    run("git", "clone", "--quiet", ROOT, "clone", cwd=tmp_path)
    clone = tmp_path / "clone"
    assert "Compiling" in run("make", "demo", f"PYTHON={sys.executable}", cwd=clone, MAKEFLAGS="")
    assert (clone / "out/demo/report.html").is_file()
    assert not {"pytest", "ruff", "mypy", "playwright"} & set(os.listdir(clone / ".venv/bin"))
