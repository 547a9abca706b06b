"""Arrays and programs that are dear to make. The command alone keeps them between runs."""

import hashlib
import io
import os
import pickle
import platform
import zipfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import cache
from importlib import import_module
from itertools import zip_longest
from pathlib import Path
from threading import Lock
from types import FunctionType
from typing import Any

import numpy as np

from jaxmodal._atomic import atomic_write

_MOST_FILES = {"arrays": 3, "programs": 100}
_MOST_IN_MEMORY = 2
_SWITCH = "jax_enable_compilation_cache"
_KNOWN_CODE = ("jaxmodal", "jax", "jaxlib", "numpy", "builtins")  # whose changes `_stamp` sees

Arrays = Sequence[np.ndarray]

folder: Path | None = None
_recent: dict[bytes, Arrays] = {}
_lock, _switching = Lock(), Lock()


def remembered(compute: Callable[[], Arrays], inputs: object) -> Arrays:
    """What `compute` returns. It must depend only on these inputs."""
    key = hashlib.sha256(pickle.dumps(inputs)).digest()
    with _lock:
        value = _recent.pop(key) if key in _recent else _from_disk("arrays", key, compute)
        _recent[key] = value
        if len(_recent) > _MOST_IN_MEMORY:
            del _recent[next(iter(_recent))]
        return value


class KeptProgram:
    """A jitted function for the CPU. JAX's own cache would not spare the tracing."""

    def __init__(self, jitted: Callable[[], Any], identity: object, static: Sequence[bool]) -> None:
        self.jitted, self.identity, self.static = jitted, identity, static
        self._loaded, self._lock = dict[bytes, Any](), Lock()

    def lower(self, *arguments: Any, **named: Any) -> Any:
        return self.jitted().lower(*arguments, **named)

    def __call__(self, *arguments: Any) -> Any:
        import jax

        marked = list(zip_longest(arguments, self.static[: len(arguments)]))
        traced = [x for x, is_static in marked if not is_static]
        leaves, layout = jax.tree.flatten(traced)
        types = [str((x.dtype, x.shape, x.weak_type)) for x in map(jax.typeof, leaves)]
        fixed = [x for x, is_static in marked if is_static]
        settings = str(jax.config.values | {_SWITCH: None})
        if (key := _key((self.identity, fixed, layout, types, settings))) is None:
            return self.jitted()(*arguments)
        with self._lock:
            if key not in self._loaded:
                self._loaded[key] = self._load(key, arguments)
        return self._loaded[key](*traced)

    def _load(self, key: bytes, arguments: tuple) -> Any:
        import jax
        from jax.experimental.serialize_executable import deserialize_and_load, serialize

        @cache
        def build() -> Any:
            lowered = self.lower(*arguments)
            with _without_jaxs_cache():
                return lowered.compile()

        def as_bytes() -> Arrays:
            return [np.frombuffer(pickle.dumps(serialize(build())), np.uint8)]

        with suppress(Exception):  # this part of JAX is experimental, and only saves time
            (stored,) = _from_disk("programs", key, as_bytes)
            if not build.cache_info().currsize:
                if b"lapack" in stored.tobytes():  # which JAX links when it first lowers a call
                    jax.jit(jax.lax.linalg.cholesky)(np.eye(2))
                return deserialize_and_load(*pickle.loads(stored.tobytes()))
        return build()


@contextmanager
def _without_jaxs_cache() -> Iterator[None]:
    """A program that came from there would be stored without its machine code."""
    import jax
    from jax.experimental.compilation_cache.compilation_cache import reset_cache

    with _switching:
        was_on = jax.config.values[_SWITCH]
        try:
            jax.config.update(_SWITCH, False)
            reset_cache()
            yield
        finally:
            jax.config.update(_SWITCH, was_on)
            reset_cache()


def _key(parts: object) -> bytes | None:
    """None if they hold a user's code, which may have changed under the same name."""

    class Pickler(pickle.Pickler):
        def reducer_override(self, part: Any) -> Any:
            is_code = isinstance(part, type | FunctionType)
            if is_code and part.__module__.partition(".")[0] not in _KNOWN_CODE:
                raise pickle.PicklingError
            return NotImplemented

    try:
        Pickler(pickled := io.BytesIO()).dump(parts)
    except (pickle.PicklingError, AttributeError, TypeError):
        return None
    return hashlib.sha256(pickled.getvalue()).digest()


@cache
def _stamp(package: Path) -> bytes:
    """The source, the libraries and the processor."""
    versions = [import_module(name).__version__ for name in ("numpy", "jax", "jaxlib")]
    processor = platform.node(), np.show_config("dicts").get("SIMD Extensions")
    source = [path.read_bytes() for path in sorted(package.rglob("*.py"))]
    return hashlib.sha256(
        pickle.dumps((versions, processor, os.getenv("XLA_FLAGS"), source))
    ).digest()


def _from_disk(kind: str, key: bytes, compute: Callable[[], Arrays]) -> Arrays:
    """A file that is damaged, or cannot be written, costs time and nothing else."""
    if folder is None:
        return compute()
    try:
        name = hashlib.sha256(key + _stamp(Path(__file__).parents[1])).hexdigest()
    except OSError:
        return compute()
    path = folder / f"jaxmodal-{kind}" / f"{name}.npz"
    with suppress(Exception):  # damage raises errors of many kinds
        return _read(path)
    arrays = compute()
    with suppress(OSError):
        _write(path, arrays, _MOST_FILES[kind])
    return arrays


def _read(path: Path) -> list[np.ndarray]:
    """The archive's checksums are tested on the way."""
    with zipfile.ZipFile(path) as archive:
        arrays = []
        for name in archive.namelist():
            with archive.open(name) as file:
                arrays.append(np.lib.format.read_array(file))
                if file.read(1):
                    raise ValueError("the array's header is damaged")
    with suppress(OSError):
        path.touch()
    return arrays


def _write(path: Path, arrays: Arrays, most: int) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    by_last_use = sorted(path.parent.iterdir(), key=lambda x: -x.stat().st_mtime_ns)
    for stale in by_last_use[most - 1 :]:
        stale.unlink(missing_ok=True)
    with atomic_write(path) as file:
        np.savez(file, *arrays)
