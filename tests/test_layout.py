"""The rules of docs/architecture.md that lint-imports does not check."""

import ast
import subprocess
import sys
from collections import Counter, defaultdict
from graphlib import TopologicalSorter
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PACKAGES = [ROOT / "derive" / "multiedge_derive", ROOT / "numeric" / "multiedge_numeric", ROOT / "multiedge"]
MOST_MODULES = 15


def parsed(path):
    return ast.parse(path.read_text("utf-8"))


@pytest.fixture(scope="module")
def modules():
    """Each module's syntax tree, by the name under which it is imported."""
    found = {}
    for package in PACKAGES:
        for path in package.rglob("*.py"):
            name = ".".join(path.relative_to(package.parent).with_suffix("").parts)
            found[name.removesuffix(".__init__")] = parsed(path)
    return found


def imported(tree, modules):
    """The project's modules that a module names, in functions and for typing too."""
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names if alias.name in modules)
        elif isinstance(node, ast.ImportFrom) and node.module in modules:
            for alias in node.names:
                submodule = f"{node.module}.{alias.name}"
                yield submodule if submodule in modules else node.module


def is_private(name):
    return name.startswith("_") and not name.endswith("__")


def private_definitions(tree):
    for node in ast.walk(tree):
        if isinstance(node, ast.FunctionDef | ast.ClassDef):
            yield node.name
        elif isinstance(node, ast.Attribute) and isinstance(node.ctx, ast.Store):
            yield node.attr
        elif isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store):
            yield node.id


def private_uses(tree):
    """The private names that a module takes from elsewhere."""
    own = set(private_definitions(tree))
    for node in ast.walk(tree):
        if isinstance(node, ast.Attribute) and is_private(node.attr) and node.attr not in own:
            yield node.attr
        elif isinstance(node, ast.ImportFrom):
            yield from (alias.name for alias in node.names if is_private(alias.name))


def test_there_is_no_import_circle(modules):
    graph = {name: set(imported(tree, modules)) for name, tree in modules.items()}
    order = list(TopologicalSorter(graph).static_order())  # raises, naming the circle
    assert order.index("multiedge_derive.errors") < order.index("multiedge.cli")


def test_no_module_uses_private_members_of_another(modules):
    ours = {name for tree in modules.values() for name in private_definitions(tree)}  # sympy's hooks are not
    scripts = {str(path): parsed(path) for folder in ("tests", "benchmarks") for path in (ROOT / folder).rglob("*.py")}
    hooks = {"_print", "_eval_evalf", "_repr_latex_", "_repr_markdown_"}  # names that sympy and Jupyter chose
    uses = {name: set(private_uses(tree)) & ours - hooks for name, tree in (modules | scripts).items()}
    assert {name: used for name, used in uses.items() if used} == {}


def test_no_folder_is_crowded():
    sizes = Counter(path.parent for package in PACKAGES for path in package.rglob("*.py"))
    assert [folder for folder, size in sizes.items() if size > MOST_MODULES] == []


def test_a_class_name_means_one_thing(modules):
    homes = defaultdict(list)
    for name, tree in modules.items():
        for node in tree.body:
            if isinstance(node, ast.ClassDef) and not is_private(node.name):
                homes[node.name].append(name)
    assert {name: found for name, found in homes.items() if len(found) > 1} == {}


def test_every_module_says_what_it_is_for(modules):
    assert [name for name, tree in modules.items() if not ast.get_docstring(tree)] == []


def test_a_script_may_be_named_derive_and_lie_beside_numeric(tmp_path):
    (tmp_path / "numeric.py").write_text("raise SystemExit('the package imported the user\\'s module')")
    (tmp_path / "derive.py").write_text("import multiedge as me\nprint(me.Model().fit([[0, 2], [4, 0]]).matrix())")
    run = subprocess.run([sys.executable, "derive.py"], cwd=tmp_path, capture_output=True, text=True)
    assert (run.stderr, run.stdout.count("3.0")) == ("", 2)
