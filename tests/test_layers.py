"""Imports go one way, and no element or physics is named in code."""

import ast
import graphlib
import re
from collections import Counter
from pathlib import Path

ROOT = Path(__file__).parent.parent
LIBRARIES = [
    *("runtime", "expressions", "elements", "geometry", "fem", "linalg", "constraints", "solvers"),
    *("analysis", "substructuring", "formats", "meshing", "outputs", "estimation", "plotting"),
]
SOURCES = sorted(
    p for top in ("interfaces", "modules", "pipelines") for p in (ROOT / top).rglob("*.py")
)


def layer(parts):
    """The height of a module, and the name of the library or stage that it belongs to."""
    if parts[0] == "interfaces":
        return 0, "interfaces"
    if parts[0] == "pipelines":
        return (90, "engine") if parts[1:2] == ["engine"] else (100, "pipelines")
    if parts[1:2] == ["stages"] and len(parts) > 2:
        return 50, parts[2]
    return (
        (1 + LIBRARIES.index(parts[1]), parts[1])
        if parts[1:] and parts[1] in LIBRARIES
        else (0, "")
    )


def imported(path):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, f"{path} has a relative import"
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def test_a_module_imports_only_its_own_layer_and_those_below():
    crossings = 0
    for path in SOURCES:
        own = layer(list(path.relative_to(ROOT).with_suffix("").parts))
        for name in imported(path):
            if re.match(r"mefisto\.(interfaces|modules|pipelines)\b", name):
                other = layer(name.split(".")[1:])
                assert other == own or other[0] < own[0], f"{path} imports {name}"
                crossings += other != own
    assert crossings > 100


def test_no_modules_import_one_another_in_a_circle():
    """Imports inside functions, and those for type checking alone, count too."""
    paths = {
        ".".join(["mefisto", *path.relative_to(ROOT).with_suffix("").parts]).removesuffix(
            ".__init__"
        ): path
        for path in SOURCES
    }
    needs = {}
    for module, path in paths.items():
        names = (name if name in paths else name.rpartition(".")[0] for name in imported(path))
        needs[module] = set(names) & paths.keys() - {module}
    assert sum(map(len, needs.values())) > 1000
    graphlib.TopologicalSorter(needs).prepare()  # raises CycleError, which names the circle


def test_no_class_name_has_two_meanings():
    nodes = (node for path in SOURCES for node in ast.parse(path.read_text()).body)
    names = Counter(node.name for node in nodes if isinstance(node, ast.ClassDef))
    assert [name for name, count in names.items() if count > 1 and name[0] != "_"] == []


def test_no_element_and_no_physics_is_named_in_code():
    names = {
        p.stem for folder in ("elements", "physics") for p in (ROOT / "data" / folder).iterdir()
    }
    assert {"argyris", "heat"} <= names
    for path in SOURCES:
        texts = {
            n.value for n in ast.walk(ast.parse(path.read_text())) if isinstance(n, ast.Constant)
        }
        assert not texts & names, f"{path} names {texts & names}"


def test_help_needs_no_numpy(shell):
    loaded = shell("python -X importtime $(command -v mefisto) --help").stderr
    assert "typer" in loaded and "numpy" not in loaded
