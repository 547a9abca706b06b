"""The public names are the documented ones, and imports point one way."""

import ast
import re
from functools import reduce
from pathlib import Path

import jaxmodal as jm

ROOT = Path(__file__).parents[1]
LAYERS = [
    "_solvers",
    "_gp",
    "closed_form",
    "plots",
    "_result",
    "_methods",
    "io",
    "_verify",
    "study",
    "_cli",
    "__main__",
]


def test_the_reference_lists_exactly_the_public_names():
    documented = set(re.findall(r"`jm\.([\w.]+)", (ROOT / "docs/api.md").read_text("utf-8")))
    modules = {"io", "kernels", "plots", "study"}
    public = {f"{module}.{name}" for module in modules for name in getattr(jm, module).__all__}
    assert documented == public | set(jm.__all__) - modules
    assert all(reduce(getattr, name.split("."), jm) for name in documented)
    equations = (ROOT / "docs/paper-methods.md").read_text("utf-8")
    assert all(f"{name}`" in equations for name in jm.closed_form.__all__)


def imports(node):
    """Every module of the package that is imported at run time."""
    if isinstance(node, ast.ImportFrom) and node.module.startswith("jaxmodal"):
        yield from (f"{node.module}.{alias.name}".split(".")[1] for alias in node.names)
    elif not (isinstance(node, ast.If) and ast.unparse(node.test) == "TYPE_CHECKING"):
        for child in ast.iter_child_nodes(node):
            yield from imports(child)


def test_imports_point_down():
    def height(name):
        return LAYERS.index(name) if name in LAYERS else -1

    upward = [
        (path.name, imported)
        for path in (ROOT / "jaxmodal").rglob("*.py")
        for imported in imports(ast.parse(path.read_text("utf-8")))
        if height(imported) > height(path.relative_to(ROOT).parts[1].removesuffix(".py"))
    ]
    assert upward == []
