"""Imports run one way: down the map of the code in docs/contributing.md, and in no circle.

No package reads the private names of another.
"""

import ast
import re
from graphlib import TopologicalSorter
from pathlib import Path

ROOT = Path(__file__).parents[1]
SOURCES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path
    for pattern in ("*.py", "*.pxd", "*.pyx")
    for path in (ROOT / "kupiec").rglob(pattern)
}


def imports_of(path):
    """The package's modules that a file imports, at its top or inside a function."""
    text = path.read_text("utf-8")
    if path.suffix != ".py":
        header = path.with_suffix(".pxd")
        text += header.read_text("utf-8") if header.exists() else ""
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


def part(module):
    return [*module.split("."), "__init__"][1]


def test_imports_run_down_the_map():
    page = (ROOT / "docs" / "contributing.md").read_text("utf-8")
    rows = re.findall(r"^\| (`.*?) \|", page.partition("| In `kupiec/` |")[2], re.M)
    depth = {name: row for row, text in enumerate(rows) for name in re.findall(r"`(\w+)[/.]", text)}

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


def folder_of(module):
    """A file at the root counts as a folder of its own."""
    path = SOURCES[module].relative_to(ROOT)
    return str(path.parent if len(path.parts) > 2 else path)


def test_no_folder_imports_itself_by_way_of_others():
    uses = {folder_of(module): set() for module in SOURCES}
    for module, imported in IMPORTS.items():
        uses[folder_of(module)] |= set(map(folder_of, imported)) - {folder_of(module)}
    assert set(TopologicalSorter(uses).static_order()) == set(uses)


PRIVATE = r"(_[A-Za-z]\w*)"
DEFINITION = re.compile(rf"(?:\b(?:def|class) +|\bself\.|^ *){PRIVATE}", re.M)
USES = [
    re.compile(rf"(?<!\bself)(?<!\bcls)(?<!super\(\))\.{PRIVATE}"),
    re.compile(rf"\b(?:get|set|has)attr\((?!self)[^,]+, \"{PRIVATE}"),
    re.compile(rf"^ *from kupiec\S* c?import (?:\([^)]*?|[^(\n]*?)\b{PRIVATE}", re.M),
]
OF_NAMED_TUPLES = {"_asdict", "_fields", "_make", "_replace"}
TEXTS = {module: path.read_text("utf-8") for module, path in SOURCES.items()}
DEFINED = {module: set(DEFINITION.findall(text)) for module, text in TEXTS.items()}


def trespasses(module, text):
    """The private names of ours that the text uses, and that its package does not give it."""
    own, pending = {module}, [module]
    while pending:
        found = {used for used in IMPORTS[pending.pop()] if part(used) == part(module)} - own
        own |= found
        pending += found
    foreign = set().union(*DEFINED.values()).difference(*(DEFINED[name] for name in own))
    return {name for use in USES for name in use.findall(text)} & foreign - OF_NAMED_TUPLES


def test_no_package_reaches_into_the_private_names_of_another():
    found = {module: trespasses(module, text) for module, text in TEXTS.items()}
    assert {module: names for module, names in found.items() if names} == {}


def test_such_a_reach_would_be_seen():
    text = (
        "from kupiec.core.tree import Tree, _assemble\n"
        'grammar._table, self._model._lowered, getattr(tree, "_pending"), self._weights, hmm._arcs'
    )
    assert trespasses("kupiec.hmm.arc", text) == {"_assemble", "_table", "_lowered", "_pending"}
