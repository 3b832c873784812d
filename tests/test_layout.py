"""A folder imports only from those below it, and no files import each other in a circle."""

import ast
from graphlib import CycleError, TopologicalSorter
from pathlib import Path

import pytest

import epiecon

TIERS = [
    {"__main__"},
    {"cli"},
    {"", "sweeping"},  # the package's root, and the other public name of its calls
    {"api"},
    {"studies"},
    {"planner", "households", "hospitals", "trade"},
    {"estimators"},
    {"verify"},
    {"hjb"},
    {"classical"},
    {"custom"},  # the public name of the declaration, which it imports
    {"model"},
    {"runs", "tables", "numerics"},
]
DEPTH = {folder: depth for depth, tier in enumerate(TIERS) for folder in tier}


def import_graph(root):
    """Each module's imports, wherever in its file they stand. Names leave out the package's."""
    files = {}
    for path in sorted(root.rglob("*.py")):
        files[".".join(path.relative_to(root).with_suffix("").parts)] = path
    files = {name.removesuffix("__init__").rstrip("."): path for name, path in files.items()}
    graph = {}
    for module, path in files.items():
        graph[module], package = set(), ("epiecon", *path.relative_to(root).parent.parts)
        for name in imported(ast.parse(path.read_bytes()), package):
            top, *parts = name.split(".")
            while ".".join(parts) not in files:
                parts.pop()
            if top == "epiecon" and ".".join(parts) != module:
                graph[module].add(".".join(parts))
    return graph


def imported(tree, package):
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            start = package[: len(package) + 1 - node.level] if node.level else ()
            yield from (".".join(filter(None, [*start, node.module, a.name])) for a in node.names)


def out_of_order(graph):
    for module, imports in graph.items():
        for other in sorted(imports):
            own, theirs = module.partition(".")[0], other.partition(".")[0]
            is_beside = DEPTH[own] == DEPTH[theirs] and own not in {"sweeping", *TIERS[-1]}
            if own != theirs and (DEPTH[own] > DEPTH[theirs] or is_beside):
                yield f"{module or 'epiecon'} imports {other or 'epiecon'}"


def circles(graph):
    graph = {module: set(imports) for module, imports in graph.items()}
    while True:
        try:
            return TopologicalSorter({m: sorted(graph[m]) for m in graph}).prepare()
        except CycleError as error:
            circle = error.args[1][::-1]
            graph[circle[0]].remove(circle[1])
            yield " imports ".join(module or "epiecon" for module in circle)


@pytest.fixture(scope="module")
def graph():
    return import_graph(Path(epiecon.__file__).parent)


def test_a_folder_imports_only_from_those_below_it(graph):
    assert not (faults := list(out_of_order(graph))), "\n".join(faults)


def test_no_files_import_each_other_in_a_circle(graph):
    assert not (faults := list(circles(graph))), "\n".join(faults)


def test_tests_mirror_the_source_folders():
    def folders(root, pattern):
        return {path.parent.relative_to(root).as_posix() for path in root.rglob(pattern)} - {"."}

    source = folders(Path(epiecon.__file__).parent, "__init__.py")
    tests = folders(Path(__file__).parent, "test_*.py")
    assert tests - source == {"docs", "released"}
    assert {name for name in source - tests if "/" not in name} == {"custom"}  # only names


def test_one_class_is_the_model_and_one_the_economy():
    trees = (ast.parse(path.read_bytes()) for path in Path(epiecon.__file__).parent.rglob("*.py"))
    names = [n.name.lstrip("_") for t in trees for n in t.body if isinstance(n, ast.ClassDef)]
    assert names.count("Model") == names.count("Economy") == 1


def test_hidden_imports_are_found(tmp_path):
    sources = {
        "__init__": "",
        "runs/a": "def late():\n    from epiecon.runs import b",
        "runs/b": "if TYPE_CHECKING:\n    from .a import late",
        "trade/c": "import numpy, epiecon.planner.d, epiecon.runs.a",
        "planner/d": "from epiecon import train",
    }
    for name, text in sources.items():
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / f"{name}.py").write_text(text)
    graph = import_graph(tmp_path)
    assert set(out_of_order(graph)) == {"planner.d imports epiecon", "trade.c imports planner.d"}
    assert [set(circle.split(" imports ")) for circle in circles(graph)] == [{"runs.a", "runs.b"}]
