"""A digest of what a function computes: its instructions, and all of the user's that they reach.

It is the same in every process. Comments, docstrings, file names and line numbers do not count,
and installed libraries count by name only.
"""

import dis
import hashlib
import inspect
import sys
import sysconfig
from collections.abc import Iterator
from contextlib import suppress
from functools import cache, cached_property
from importlib import import_module
from importlib.util import find_spec, resolve_name
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import cloudpickle
import jax
import numpy as np

CACHED: Any = type(cache(abs))
_JITTED: Any = type(jax.jit(abs))
_NEVER_OWN = {"jaxmodal", "jax", "jaxlib", "numpy", "scipy"}
_ATOMS = (type(None), type(...), bool, int, float, complex, str, bytes)
_NUMPY_RANDOM_STATE: Any = np.random.mtrand._rand
_STANDARD_LIBRARY = Path(sysconfig.get_path("stdlib"))


def is_own(name: str, file: str | None) -> bool:
    """Whether a module is the user's, and so cannot be counted on to be installed elsewhere."""
    package = name.partition(".")[0]
    if package in _NEVER_OWN:
        return False
    if name == "__main__" or not isinstance(file, str):
        return package not in sys.stdlib_module_names
    path = Path(file)
    is_installed = not {"site-packages", "dist-packages"}.isdisjoint(path.parts)
    return path.suffix == ".py" and not is_installed and not path.is_relative_to(_STANDARD_LIBRARY)


def is_own_module(module: Any) -> bool:
    """As `is_own`. A package without a file is judged by its folder."""
    if not isinstance(module, ModuleType):
        return False
    names = object.__getattribute__(module, "__dict__")  # which wakes no lazy module
    file = names.get("__file__") or next((f"{x}/_.py" for x in names.get("__path__", ())), None)
    name = names.get("__name__", "")
    return (file is not None or name == "__main__") and is_own(name, file)


class Fingerprint:
    """The walk over one function.

    Attributes:
        digest: Its SHA-256.
        modules: The user's modules that it reaches, with the attributes that it may use.
        imported: Those of them that an `import` inside a function asks for, by name.
    """

    def __init__(self, function: Any) -> None:
        self.modules: dict[ModuleType, dict[str, Any]] = {}
        self.imported: dict[str, ModuleType] = {}
        self._words: set[str] = set()
        self._known: dict[int, tuple[Any, bytes]] = {}  # the object is held so that its id is too
        # The function's own package counts as the user's even if it is installed.
        inner = getattr(function, "func", getattr(function, "function", function))
        package = str(getattr(inner, "__module__", "")).partition(".")[0]
        self._package = None if package in _NEVER_OWN | sys.stdlib_module_names else package
        parts = [self._of(function)]
        while pending := self._unvisited_attributes():
            for module, name in pending:
                self.modules[module][name] = vars(module)[name]
                parts.append(self._of((name, vars(module)[name])))
        self.digest = hashlib.sha256(b"".join(parts)).hexdigest()

    def _unvisited_attributes(self) -> list[tuple[ModuleType, str]]:
        return [
            (module, name)
            for module, visited in self.modules.items()
            for name in sorted(vars(module).keys() & self._words - visited.keys())
            if not name.startswith("__")
        ]

    def _of(self, value: Any) -> bytes:
        if type(value) in _ATOMS:
            if isinstance(value, str):
                self._words.add(value)
            return hashlib.sha256(ascii(value).encode()).digest()
        if id(value) not in self._known:
            self._known[id(value)] = value, b"a cycle"
            digest = hashlib.sha256(type(value).__name__.encode())
            for part in self._parts(value):
                digest.update(part if isinstance(part, memoryview) else self._of(part))
            self._known[id(value)] = value, digest.digest()
        return self._known[id(value)][1]

    def _parts(self, value: Any) -> Any:
        if type(value) in (tuple, list):
            return value
        if type(value) is dict:
            return value.items()
        if isinstance(value, set | frozenset):  # whose order differs from process to process
            return sorted(map(self._of, value))
        if isinstance(value, jax.Array) or type(value) is np.ndarray:
            return _array_parts(value)
        if isinstance(value, ModuleType):
            if is_own_module(value) or self._is_in_package(value.__name__):
                self.modules.setdefault(value, {})
            return [value.__name__]
        if isinstance(value, CodeType):
            return _code_parts(value)
        if name := self._library_name(value):
            return [name]
        if isinstance(value, FunctionType):
            return self._function_parts(value)
        if isinstance(value, type):
            return _class_parts(value)
        if isinstance(value, CACHED | _JITTED):
            return [value.__wrapped__]
        return [value.func] if isinstance(value, cached_property) else _state(value)

    def _is_in_package(self, module: str) -> bool:
        return module.partition(".")[0] == self._package

    def _library_name(self, value: Any) -> str | None:
        """For a function, class or global random state that a library defines."""
        if value is _NUMPY_RANDOM_STATE:  # which every distribution of SciPy's holds
            return "numpy.random"
        module = sys.modules.get(str(getattr(value, "__module__", "")))
        name = getattr(value, "__name__", None)
        if module is None or is_own_module(module) or self._is_in_package(module.__name__):
            return None
        # A class that `exec` made claims to be built in.
        is_class = isinstance(value, type) and not (
            module.__name__ == "builtins" and "__module__" in vars(value)
        )
        if isinstance(name, str) and (is_class or vars(module).get(name) is value):
            return f"{module.__name__.partition('.')[0]} {name}"
        return None

    def _function_parts(self, function: FunctionType) -> Iterator[Any]:
        yield from (function.__defaults__, function.__kwdefaults__, vars(function))
        for cell in function.__closure__ or ():
            with suppress(ValueError):  # it is empty
                yield cell.cell_contents
        scope = function.__globals__
        module = str(scope.get("__name__"))
        if not (is_own(module, scope.get("__file__")) or self._is_in_package(module)):
            yield function.__code__.co_qualname  # a library's wrapper, as `jax.vmap` returns
            return
        yield function.__code__
        steps = list(_all_instructions(function.__code__))
        for index, step in enumerate(steps):
            if step.opname in ("LOAD_GLOBAL", "LOAD_NAME"):
                if step.argval in scope and step.argval not in ("__name__", "__file__"):
                    yield scope[step.argval]
            elif step.opname == "IMPORT_NAME":
                level, members = (x.argval for x in steps[index - 2 : index])
                yield self._import("." * level + step.argval, members, scope.get("__package__"))

    def _import(self, target: str, members: Any, package: str | None) -> list[ModuleType]:
        """The user's modules that an `import` statement would load."""
        found = []
        with suppress(ImportError, ValueError):
            parts = resolve_name(target, package).split(".")
            self._words.update(parts)
            spec = find_spec(parts[0])
            folders = (f"{x}/_.py" for x in getattr(spec, "submodule_search_locations", ()) or ())
            if spec is None or not is_own(parts[0], next(folders, spec.origin)):
                return []
            names = [".".join(parts[: count + 1]) for count in range(len(parts))]
            for name in [*names, *(f"{names[-1]}.{member}" for member in members or ())]:
                with suppress(ImportError):  # a member need not be a module
                    found.append(self.imported.setdefault(name, import_module(name)))
        return found


def _all_instructions(code: CodeType) -> Iterator[dis.Instruction]:
    yield from (step for step in dis.get_instructions(code) if step.opname != "EXTENDED_ARG")
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _all_instructions(constant)


def _code_parts(code: CodeType) -> Iterator[Any]:
    yield from (inspect.getargs(code)[:], code.co_argcount, code.co_exceptiontable)
    for step in dis.get_instructions(code):
        # Constants by value, since a docstring shifts their places.
        is_constant = step.opcode in dis.hasconst
        yield step.opname
        yield code.co_consts[step.arg or 0] if is_constant else step.argval


def _array_parts(array: Any) -> Iterator[Any]:
    if isinstance(array, jax.Array) and jax.dtypes.issubdtype(array.dtype, jax.dtypes.prng_key):
        array = jax.random.key_data(array)
    array = np.asarray(array)
    yield from (str(array.dtype), array.shape)
    yield array.tolist() if array.dtype.hasobject else memoryview(array.tobytes())


def _class_parts(kind: type) -> Iterator[Any]:
    yield kind.__bases__
    for name, member in vars(kind).items():
        is_method = callable(member) or isinstance(member, classmethod)
        if is_method or not name.startswith(("__", "_abc_")):
            yield name, member


def _state(value: Any) -> list[Any]:
    """What pickling would keep. An object that has no such state cannot reach a worker either."""
    reducer = cloudpickle.Pickler.dispatch_table.get(type(value))
    try:
        reduced = reducer(value) if reducer else value.__reduce_ex__(4)
    except Exception:
        return []
    if isinstance(reduced, str):
        return [reduced]
    parts = [list(part) if isinstance(part, Iterator) else part for part in reduced]
    if len(parts) > 2 and isinstance(parts[2], dict):  # what it has cached comes of using it
        cached = inspect.getmembers_static(type(value), lambda x: isinstance(x, cached_property))
        parts[2] = {key: x for key, x in parts[2].items() if key not in dict(cached)} or None
    return parts
