"""Rules of docs/architecture.md that no linter checks."""

import ast
from collections import defaultdict
from graphlib import TopologicalSorter

import grimp

from tests.helpers import ROOT

MODULES = {
    str(path.relative_to(ROOT)): ast.parse(path.read_text(encoding="utf-8"))
    for path in sorted(ROOT.glob("mobiwave/**/*.py"))
}
MOST_IMPORTS_IN_FUNCTIONS = 37


def test_a_class_name_has_one_meaning():
    homes = defaultdict(list)
    for path, tree in MODULES.items():
        for node in tree.body:
            if isinstance(node, ast.ClassDef) and not node.name.startswith("_"):
                homes[node.name].append(path)
    assert {name: paths for name, paths in homes.items() if len(paths) > 1} == {}


def test_no_module_is_in_a_ring_of_imports():
    """The contracts compare siblings. This also sees a ring through a package's `__init__`."""
    graph = grimp.build_graph("mobiwave", cache_dir=None)
    imports = {module: graph.find_modules_directly_imported_by(module) for module in graph.modules}
    assert len(list(TopologicalSorter(imports).static_order())) == len(MODULES)


def test_few_imports_stand_inside_functions():
    places = {
        f"{path}:{node.lineno}"
        for path, tree in MODULES.items()
        for function in ast.walk(tree)
        if isinstance(function, ast.FunctionDef)
        for node in ast.walk(function)
        if isinstance(node, ast.Import | ast.ImportFrom)
    }
    assert len(places) <= MOST_IMPORTS_IN_FUNCTIONS, sorted(places)
