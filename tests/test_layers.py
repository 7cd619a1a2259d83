"""Imports go one way, and Numba's private parts are used in one place."""

import ast
import graphlib
import re
from pathlib import Path

import pytest

import dles_numba

PACKAGE = Path(dles_numba.__file__).parent
ARCHITECTURE = Path(__file__).parent.parent / "docs" / "background" / "architecture.md"
MODULES = {
    ".".join(path.relative_to(PACKAGE).with_suffix("").parts).removesuffix(".__init__"): path
    for path in PACKAGE.rglob("*.py")
    if path.parent != PACKAGE or not path.name.startswith("__")
}


def imports(module):
    """Yield the package's modules that `module` imports anywhere, also inside functions."""
    folder = MODULES[module].relative_to(PACKAGE).parts[:-1]
    for node in ast.walk(ast.parse(MODULES[module].read_text("utf-8"))):
        if isinstance(node, ast.ImportFrom) and node.level:
            base = [*folder[: len(folder) + 1 - node.level], *filter(None, [node.module])]
            for alias in node.names:
                names = ".".join([*base, alias.name]), ".".join(base)
                yield from [name for name in names if name in MODULES][:1]


def layer(module):
    """Return the row of the manual's table that holds the module most narrowly."""
    table = ARCHITECTURE.read_text("utf-8").split("\n## ")[0]
    rows = {
        name.removesuffix(".py").strip("/").replace("/", "."): number
        for number, cell in enumerate(re.findall(r"^\| (`.*?) \|", table, re.M))
        for name in re.findall("`(.*?)`", cell)
    }
    return rows[max((name for name in rows if f"{module}.".startswith(f"{name}.")), key=len)]


@pytest.mark.parametrize("module", sorted(MODULES))
def test_imports_go_down_the_table_of_layers(module):
    assert [each for each in imports(module) if layer(each) < layer(module)] == []


def test_no_modules_import_each_other():
    graph = {module: set(imports(module)) for module in MODULES}
    order = list(graphlib.TopologicalSorter(graph).static_order())
    assert order.index("_operators.step") < order.index("_operators.calling")


def test_numbas_private_parts_are_in_one_folder():
    private = r"numba\.(core|np|cpython|parfors)\b|_nrt|\.(call_conv|codegen|targetctx|overloads)\b"
    users = [name for name, path in MODULES.items() if re.search(private, path.read_text("utf-8"))]
    assert {".".join(user.split(".")[:2]) for user in users} == {"_jit.internals"}
