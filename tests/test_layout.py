"""The shape of the source. The order of the layers is import-linter's to check."""

import ast
from collections import defaultdict
from graphlib import TopologicalSorter

from support.shared import ROOT


def module_name(path):
    parts = path.relative_to(ROOT / "src").with_suffix("").parts
    return ".".join(parts).removesuffix(".__init__")


TREES = {
    module_name(path): ast.parse(path.read_text(encoding="utf-8"))
    for path in (ROOT / "src/survopt").rglob("*.py")
}


def imports(tree):
    """The package's modules that one imports anywhere: in functions, and for types, too."""
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            whole = (f"{node.module}.{alias.name}" for alias in node.names)
            yield from (name if name in TREES else node.module for name in whole)


def test_no_imports_run_in_a_circle():
    graph = {name: set(imports(tree)) & TREES.keys() for name, tree in TREES.items()}
    assert len(list(TopologicalSorter(graph).static_order())) == len(TREES)


def test_no_two_classes_share_a_name():
    homes = defaultdict(set)
    for name, tree in TREES.items():
        for node in ast.walk(tree):
            if isinstance(node, ast.ClassDef):
                homes[node.name].add(name)
    assert {kind: modules for kind, modules in homes.items() if len(modules) > 1} == {}
