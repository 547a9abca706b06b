"""The one door for every method: a built-in one by its name, or the user's physics or function."""

from functools import partial
from importlib import import_module
from typing import Any

from jaxmodal._errors import InputError, check_choice
from jaxmodal._methods.method import Method, is_physics, name_of
from jaxmodal._structures.base import AnyStructure

# Each module has `fit`, `OPTIONS` and perhaps `suits`, and is imported on first use.
METHODS = {
    "cons-sogp": "jaxmodal._methods.paper.cons_sogp",
    "sogp": "jaxmodal._methods.paper.sogp",
    "ortho-gp": "jaxmodal._methods.ortho_gp",
    "beam": "jaxmodal._methods.physics",
    "spline": "jaxmodal._methods.spline",
    "serep": "jaxmodal._methods.serep",
    "model": "jaxmodal._methods.model",
    "guyan": "jaxmodal._methods.guyan",
    "dynamic": "jaxmodal._methods.dynamic",
}
# A method's revision rises from 1 whenever its estimates change, so that studies can tell.
REVISIONS = {"beam": 2, "model": 2}
_NEED_MATRICES = ("model", "guyan", "dynamic")


class _Default(str):
    """The name of the default method, where the user did not choose it."""


DEFAULT: str = _Default("cons-sogp")


def methods_for(structure: AnyStructure) -> list[str]:
    """The built-in methods that take this kind of structure, the default first."""
    if structure.kind == "model":
        return [*_NEED_MATRICES, "serep"]
    return [name for name in METHODS if name not in _NEED_MATRICES]


def method_for(structure: AnyStructure, method: Any = DEFAULT) -> Method:
    """The method that a user means for this structure, or `InputError` if it cannot take it."""
    choices = methods_for(structure)
    if isinstance(method, _Default):
        method = choices[0]
    if isinstance(method, str) and method in METHODS and method not in choices:
        needs = "a Model's mass and stiffness" if method in _NEED_MATRICES else "heights"
        raise InputError(
            f"method {method!r} needs {needs}, which a {type(structure).__name__} lacks; choose "
            f"from {', '.join(choices)}"
        )
    return resolve_method(method)


def resolve_method(method: Any) -> Method:
    """The method that a user means."""
    if is_physics(method):
        from jaxmodal._methods.physics import fit_physics

        return Method(name_of(method), partial(fit_physics, method), (), keeps_stations=True)
    if callable(method):
        from jaxmodal._methods import own

        return Method(name_of(method), partial(own.fit, method), options=())
    check_choice("method", method, METHODS)
    module = import_module(METHODS[method])
    found = Method(method, module.fit, module.OPTIONS)
    return found._replace(suits=getattr(module, "suits", found.suits))
