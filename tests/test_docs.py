"""Every shell and Python example in the README and the docs, run as a reader would run it."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

import chipdask

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
EXAMPLE = re.compile(r"(<!-- not run here: .+? -->\n+)?^```(sh|python)\n(.*?)^```", re.M | re.S)


@pytest.fixture(scope="module")
def messages():
    day = 86400
    settings = {"mu": (0.05 / day, 0.003 / day), "m": 0.4, "reply": 0.2, "beta": 1 / 900}
    log = chipdask.simulate(n_nodes=60, pi=(3, 2, 1), duration=60 * day, **settings).to_pandas()
    log["time"] = pd.Timestamp("2024-01-01") + pd.to_timedelta(log["time"].round(), unit="s")
    for role in ("sender", "receiver"):
        log[role] = "user" + log[role].astype(str) + "@example.com"
    return log.to_csv(index=False)


def script_of(page):
    """One Python program that runs a page's examples in order."""
    lines = ["import subprocess as _shell"]
    for excuse, language, code in EXAMPLE.findall(page.read_text()):
        if not excuse:
            shell = f"_shell.run(['bash', '-euo', 'pipefail', '-c', {code!r}], check=True)"
            lines.append(code if language == "python" else shell)
    return "\n".join(lines) if len(lines) > 1 else None


@pytest.mark.slow
@pytest.mark.long
@pytest.mark.parametrize("page", [p for p in PAGES if script_of(p)], ids=lambda page: page.name)
def test_the_examples_run(page, messages, tmp_path, request):
    script = script_of(page)
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    environment = {**os.environ, "PATH": path, "MPLBACKEND": "agg"}
    if "CHIPDASK_DATA" in script:
        environment["CHIPDASK_DATA"] = str(request.getfixturevalue("data").resolve())
    (tmp_path / "messages.csv").write_text(messages)
    for folder in ("jobs", "deploy"):
        shutil.copytree(ROOT / folder, tmp_path / folder)
    command = [sys.executable, "-c", script]
    done = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr[-3000:]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere_and_examples_are_marked(page):
    text = page.read_text()
    for target in re.findall(r"\]\((?!https?:|#)([^)#]+)", text):
        assert (page.parent / target).exists(), target
    assert set(re.findall(r"^ *```(\w*)", text, re.M)[::2]) <= {
        "sh",
        "python",
        "text",
        "toml",
        "yaml",
        "json",
    }


def test_the_readme_lists_every_page():
    assert [
        page.name for page in PAGES[1:] if f"docs/{page.name}" not in PAGES[0].read_text()
    ] == []
