"""The user's own functions: loaded, digested, and packed for workers that share no files."""

import io
import json
import marshal
import pickle
import sys
import threading
import traceback
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field, replace
from functools import cache, cached_property, lru_cache, partial
from importlib import invalidate_caches
from pathlib import Path
from types import CodeType, FrameType, ModuleType
from typing import Any, Self

import cloudpickle
import jax

from jaxmodal._errors import InputError
from jaxmodal._methods.method import is_physics
from jaxmodal.study._fingerprint import CACHED, Fingerprint, is_own, is_own_module
from jaxmodal.study._values import IN_FILE, STORED_FUNCTION, function_name

_LOCK = threading.Lock()  # a Dask worker may have several threads
_displaced: dict[str, ModuleType | None] = {}
_borrowers: Counter[str] = Counter()


@dataclass(frozen=True)
class Code:
    """A function that can travel. In the process that was handed it, the original is used.

    Attributes:
        arguments: Keyword arguments for every call, as JSON. The digest leaves them out.
    """

    name: str
    digest: str
    packed: bytes = field(repr=False)
    arguments: str = "{}"
    original: Callable[..., Any] | None = field(default=None, compare=False)

    def __reduce__(self) -> tuple[Any, ...]:
        return Code, (self.name, self.digest, self.packed, self.arguments)

    def bind(self, arguments: dict[str, Any]) -> Self:
        original = None if self.original is None else _bound(self.original, arguments)
        return replace(self, arguments=json.dumps(arguments), original=original)

    def unpack(self) -> tuple[Callable[..., Any], dict[str, ModuleType]]:
        """The function, and the user's modules that it imports when it is called.

        It is the same object every time, since compiled programs are cached by its identity.
        """
        if self.original is not None:
            return self.original, {}
        with _LOCK:
            return _unpacked(self.packed, self.arguments)


@contextmanager
def importable(modules: dict[str, ModuleType]) -> Iterator[None]:
    """Let `import` find these modules, until no thread needs them."""
    with _LOCK:
        for name, module in modules.items():
            _displaced.setdefault(name, sys.modules.get(name))
            sys.modules[name] = module
            _borrowers[name] += 1
    try:
        yield
    finally:
        with _LOCK:
            _borrowers.subtract(modules.keys())
            for name in [name for name in modules if not _borrowers[name]]:
                sys.modules.pop(name, None)
                if (before := _displaced.pop(name)) is not None:
                    sys.modules[name] = before


def gather_code(pieces: list[Any], folder: Path) -> list[Code]:
    """Each function or "file.py:function". A file is run once, with paths from `folder`."""
    gathered: dict[int, Code] = {}
    by_file: dict[Path, dict[int, str]] = {}
    for index, piece in enumerate(pieces):
        if callable(piece) or is_physics(piece):
            gathered[index] = _as_code(piece, str(function_name(piece)), keep=True)
        elif isinstance(piece, str) and (found := IN_FILE.fullmatch(piece)):
            by_file.setdefault(folder / found["file"], {})[index] = found["name"]
        elif isinstance(piece, str) and STORED_FUNCTION.fullmatch(piece):
            raise InputError(f"{piece} came from Python when this study was stored; give it again")
        else:
            raise InputError(f'expected a function or "file.py:function", not {piece!r:.80}')
    for path, names in by_file.items():
        with _module_of(path) as module:
            for index, name in names.items():
                gathered[index] = _as_code(_function_in(module, name, path), name, keep=False)
    return [gathered[index] for index in range(len(pieces))]


def frames_of(error: BaseException) -> list[tuple[FrameType, int]]:
    """The frames and lines that an exception passed, then those of the ones that led to it."""
    frames = list(traceback.walk_tb(error.__traceback__))
    return frames + frames_of(error.__context__) if error.__context__ else frames


def describe(error: BaseException) -> str:
    """An exception in one line, with the last place in the user's code that it passed."""
    frames = [
        f" ({Path(frame.f_code.co_filename).name}, line {line})"
        for frame, line in frames_of(error)
        if is_own(str(frame.f_globals.get("__name__")), frame.f_globals.get("__file__"))
    ]
    kind = "" if isinstance(error, InputError) else f"{type(error).__name__}: "
    first_line = str(error).strip().partition("\n")[0]
    return f"{kind}{first_line}".removesuffix(": ") + "".join(frames[-1:])


@contextmanager
def _module_of(path: Path) -> Iterator[ModuleType]:
    """Run a file, which may import its neighbours. They are forgotten, so that edits are seen."""
    source, place = path.read_bytes(), path.resolve().parent
    module = ModuleType(f"{path.stem} of a study".replace(".", " "))
    module.__file__ = str(path.resolve())
    before, wrote_no_bytecode = set(sys.modules), sys.dont_write_bytecode
    sys.modules[module.__name__], sys.dont_write_bytecode = module, True
    sys.path.insert(0, str(place))
    invalidate_caches()
    try:
        try:
            with jax.enable_x64(True):
                exec(compile(source, module.__file__, "exec"), vars(module))
        except (Exception, SystemExit) as error:
            raise InputError(f"{path} cannot be loaded: {describe(error)}") from error
        yield module
    finally:
        new = [name for name in sys.modules.keys() - before if is_own_module(sys.modules[name])]
        for name in new:
            del sys.modules[name]
        sys.path.remove(str(place))
        sys.dont_write_bytecode = wrote_no_bytecode


def _function_in(module: ModuleType, name: str, path: Path) -> Callable[..., Any]:
    function: Any = module
    for part in name.split("."):
        function = getattr(function, part, None)
    if not (callable(function) or is_physics(function)):
        names = [
            key for key, x in vars(module).items() if getattr(x, "__module__", 0) == module.__name__
        ]
        raise InputError(f"{path} has no function {name!r}; it has {', '.join(names) or 'none'}")
    return function


def _as_code(function: Callable[..., Any], name: str, keep: bool) -> Code:
    packed = io.BytesIO()
    try:
        with jax.enable_x64(True):
            reached = Fingerprint(function)
        with _own_modules_by_value():
            _Packer(packed, reached).dump((function, reached.imported))
    except Exception as error:
        raise InputError(
            f"the function {name!r} cannot be sent to workers: {describe(error)}. If it uses an "
            "open file, a lock or a connection, let the function create that itself"
        ) from error
    return Code(name, reached.digest, packed.getvalue(), original=function if keep else None)


@contextmanager
def _own_modules_by_value() -> Iterator[None]:
    already = cloudpickle.cloudpickle.list_registry_pickle_by_value()
    with ExitStack() as stack:
        for name, module in list(sys.modules.items()):
            if is_own_module(module) and module.__name__ == name and name not in already:
                cloudpickle.register_pickle_by_value(module)
                stack.callback(cloudpickle.unregister_pickle_by_value, module)
        yield


class _Packer(cloudpickle.Pickler):
    """Of the user's modules it takes just what the digest covers."""

    def __init__(self, file: io.BytesIO, reached: Fingerprint) -> None:
        super().__init__(file)
        self._modules = reached.modules

    def reducer_override(self, value: Any) -> Any:
        if is_own_module(value):
            return _new_module, (value.__name__,), self._modules.get(value, {})
        if isinstance(value, CACHED) and is_own_module(sys.modules.get(value.__module__)):
            return cache, (value.__wrapped__,)  # it would go by name
        if isinstance(value, CodeType):  # cloudpickle drops its file's name, which errors need
            return marshal.loads, (marshal.dumps(value),)
        if isinstance(value, jax.custom_vjp):  # whose `__new__` pickle cannot call
            return object.__new__, (type(value),), vars(value)
        if isinstance(value, cached_property):  # which holds a lock in Python 3.11
            return cached_property, (value.func,), {"attrname": value.attrname}
        return super().reducer_override(value)


def _new_module(name: str) -> ModuleType:
    return ModuleType(name)


def _bound(function: Callable[..., Any], arguments: dict[str, Any]) -> Callable[..., Any]:
    return partial(function, **arguments) if arguments else function


@lru_cache(maxsize=256)
def _unpacked(packed: bytes, arguments: str) -> tuple[Callable[..., Any], dict[str, ModuleType]]:
    with jax.enable_x64(True):  # or JAX's arrays would be rounded to float32
        function, modules = pickle.loads(packed)
    return _bound(function, json.loads(arguments)), modules
