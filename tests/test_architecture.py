"""The rules of docs/architecture.md that the import linter cannot check."""

import ast
from collections import defaultdict
from pathlib import Path

import pytest

import mottle
from mottle.stepping.methods import all_methods

SOURCE = Path(mottle.__file__).parent
MACHINE = {"machine", "work", "agenda", "accumulators"}


@pytest.fixture(scope="module")
def trees():
    return {path.relative_to(SOURCE).as_posix(): ast.parse(path.read_text("utf-8")) for path in SOURCE.rglob("*.py")}


def files_with(trees, kind, test):
    return sorted(name for name, tree in trees.items() if any(isinstance(n, kind) and test(n) for n in ast.walk(tree)))


def test_no_two_public_classes_share_a_name(trees):
    homes = defaultdict(list)
    for name, tree in trees.items():
        for node in tree.body:
            if isinstance(node, ast.ClassDef) and not node.name.startswith("_"):
                homes[node.name].append(name)
    assert {name: files for name, files in homes.items() if len(files) > 1} == {}


def test_one_module_calls_arpack(trees):
    assert files_with(trees, ast.alias, lambda alias: alias.name in ("eigs", "eigsh")) == ["numerics/arnoldi.py"]


def test_of_the_analyses_and_studies_only_compiled_tangents_touch_the_machine(trees):
    touching = files_with(trees, ast.Attribute, lambda node: node.attr in MACHINE)
    upper = {name for name in touching if name.startswith(("analysis/", "studies/"))}
    assert upper == {f"analysis/dynamics/tangents/{name}.py" for name in ("simulation", "sequential")}


def test_no_code_outside_stepping_names_a_method(trees):
    names = {name for name, method in all_methods().items() if not method.traits.for_maps}  # "map" is a common word
    naming = files_with(trees, ast.Constant, lambda node: node.value in names)
    assert [name for name in naming if not name.startswith("stepping/")] == []
