"""What the source imports: other parts of itself in one direction, and only declared packages."""

import ast
import re
import sys
import tomllib
from graphlib import TopologicalSorter
from importlib.metadata import packages_distributions
from pathlib import Path

from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

ROOT = Path(__file__).parent.parent
PACKAGE = ROOT / "chipdask"
PARTS = {path.stem for path in PACKAGE.glob("*.py")} | {
    path.parent.name for path in PACKAGE.glob("*/__init__.py")
}


def imports():
    """Each part of the package, the file in it, a name imported there, and whether on loading."""
    for file in PACKAGE.rglob("*.py"):
        tree = ast.parse(file.read_text())
        part = file.relative_to(PACKAGE).parts[0].removesuffix(".py")
        for node in ast.walk(tree):
            if isinstance(node, ast.Import | ast.ImportFrom):
                prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
                for alias in node.names:
                    yield part, file, (prefix + alias.name).split("."), node in tree.body


def test_imports_run_one_way_down_the_architecture_table():
    cells = re.findall(r"^\| (`.*?) \|", (ROOT / "docs/architecture.md").read_text(), re.M)
    rows = {part: row for row, cell in enumerate(cells) for part in re.findall(r"`(\w+)`", cell)}
    assert len(rows.keys() & PARTS) > len(PARTS) / 2
    uses = {part: set() for part in PARTS}
    for part, file, (top, other, *_), _ in (each for each in imports() if len(each[2]) > 1):
        if top == "chipdask" and other in PARTS and other != part:
            uses[part].add(other)
            if part in rows and other in rows:
                assert rows[other] <= rows[part], f"{file} imports {other}, which comes later"
    assert "cluster" not in uses["engine"]
    TopologicalSorter(uses).prepare()  # raises on a cycle, and names it


def test_each_package_that_is_imported_is_declared():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    extras = project["optional-dependencies"]
    optional = [line for name in extras.keys() - {"test", "lint"} for line in extras[name]]

    def names(lines):
        return {canonicalize_name(Requirement(line).name) for line in lines}

    always, providers = names(project["dependencies"]), packages_distributions()
    for _, file, (top, *_), on_loading in imports():
        if top != "chipdask" and top not in sys.stdlib_module_names:
            declared = always if on_loading else always | names(optional)
            assert names(providers.get(top, [top])) & declared, f"{file} imports {top}"
