"""The public names are the documented ones, and imports point one way, with no circle."""

import ast
import pydoc
import re
from functools import reduce
from graphlib import TopologicalSorter
from pathlib import Path

import jaxmodal as jm

ROOT = Path(__file__).parents[1]
LAYERS = [
    *(
        "_compute",
        "_structures",
        "kernels",
        "linalg",
        "_gp",
        "_physics",
        "closed_form",
        "_results",
        "plots",
        "_methods",
    ),
    *("_analysis", "_records", "_response", "_damage", "io", "study", "_cli", "__main__"),
]


def test_the_reference_lists_exactly_the_public_names():
    documented = set(re.findall(r"`jm\.([\w.]+)", (ROOT / "docs/api.md").read_text("utf-8")))
    modules = {"io", "kernels", "linalg", "plots", "study"}
    public = {f"{module}.{name}" for module in modules for name in getattr(jm, module).__all__}
    assert documented == public | set(jm.__all__) - modules
    assert all(reduce(getattr, name.split("."), jm) for name in documented)
    equations = (ROOT / "docs/paper-methods.md").read_text("utf-8")
    assert all(f"{name}`" in equations for name in jm.closed_form.__all__)


def import_graph():
    """What each module imports of the package: at its top, in a function or for type hints."""
    paths = {
        ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path
        for path in (ROOT / "jaxmodal").rglob("*.py")
    }
    return {
        module: {
            whole if (whole := f"{node.module}.{alias.name}") in paths else node.module
            for node in ast.walk(ast.parse(path.read_text("utf-8")))
            if isinstance(node, ast.ImportFrom) and node.module.startswith("jaxmodal")
            for alias in node.names
        }
        for module, path in paths.items()
    }


def test_imports_point_down():
    def height(module):
        place = [*module.split("."), ""][1]
        return LAYERS.index(place) if place in LAYERS else -1

    graph = import_graph()
    assert [(x, y) for x in graph for y in graph[x] if height(y) > height(x)] == []


def test_imports_make_no_circle():
    graph = import_graph()
    assert set(TopologicalSorter(graph).static_order()) == set(graph)


def test_help_shows_signatures_as_they_are_written():
    modules = [jm, jm.io, jm.plots, jm.study, jm.closed_form]
    public = [getattr(module, name) for module in modules for name in module.__all__]
    pages = [pydoc.render_doc(x) for x in public if callable(x)]
    assert [x.splitlines()[0] for x in pages if re.search("_SupportsArray|numpy.number", x)] == []
