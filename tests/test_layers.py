"""Imports run one way: down the map of the code in docs/contributing.md, and in no circle."""

import ast
import re
from graphlib import TopologicalSorter
from pathlib import Path

ROOT = Path(__file__).parents[1]
SOURCES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path
    for pattern in ("*.py", "*.pyx")
    for path in (ROOT / "kupiec").rglob(pattern)
}


def imports_of(path):
    """The package's modules that a file imports, at its top or inside a function."""
    text = path.read_text("utf-8")
    if path.suffix == ".pyx":
        return set(re.findall(r"^ *from (kupiec[\w.]*) c?import", text, re.M))
    found = set()
    for node in ast.walk(ast.parse(text)):
        if isinstance(node, ast.Import):
            found |= {alias.name for alias in node.names}
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, f"{path} has a relative import"
            inner = {f"{node.module}.{alias.name}" for alias in node.names}
            found |= {name if name in SOURCES else node.module for name in inner}
    return {name for name in found if name.partition(".")[0] == "kupiec"}


IMPORTS = {name: imports_of(path) for name, path in SOURCES.items()}


def test_imports_run_down_the_map():
    page = (ROOT / "docs" / "contributing.md").read_text("utf-8")
    rows = re.findall(r"^\| (`.*?) \|", page.partition("| In `kupiec/` |")[2], re.M)
    depth = {name: row for row, text in enumerate(rows) for name in re.findall(r"`(\w+)[/.]", text)}

    def part(module):
        return [*module.split("."), "__init__"][1]

    assert set(depth) == set(map(part, SOURCES))
    upward = [
        (module, used)
        for module, imported in IMPORTS.items()
        for used in imported
        if depth[part(used)] < depth[part(module)]
    ]
    assert upward == []


def test_no_module_imports_itself_by_way_of_others():
    assert set(TopologicalSorter(IMPORTS).static_order()) >= set(SOURCES)
