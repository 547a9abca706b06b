"""Arrays that are dear to compute, kept in memory and, by the command alone, between runs."""

import hashlib
import pickle
import zipfile
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from importlib.metadata import version
from pathlib import Path
from threading import Lock

import numpy as np

from jaxmodal._atomic import atomic_write

_MOST_FILES, _MOST_IN_MEMORY = 3, 2

Arrays = Sequence[np.ndarray]

folder: Path | None = None
_recent: dict[bytes, Arrays] = {}
_lock = Lock()


def remembered(compute: Callable[[], Arrays], inputs: object, sources: Iterable[Path]) -> Arrays:
    """What `compute` returns. It must depend only on these inputs and source files."""
    key = hashlib.sha256(pickle.dumps(inputs)).digest()
    with _lock:
        value = _recent.pop(key) if key in _recent else _from_disk(compute, key, sources)
        _recent[key] = value
        if len(_recent) > _MOST_IN_MEMORY:
            del _recent[next(iter(_recent))]
        return value


def _from_disk(compute: Callable[[], Arrays], key: bytes, sources: Iterable[Path]) -> Arrays:
    """A file that is damaged, or cannot be written, costs time and nothing else."""
    if folder is None:
        return compute()
    try:
        code = [x.read_bytes() for x in sources], version("numpy"), version("jaxlib")
    except OSError:
        return compute()
    path = folder / f"{hashlib.sha256(pickle.dumps((key, code))).hexdigest()}.npz"
    with suppress(Exception):  # damage raises errors of many kinds
        return _read(path)
    arrays = compute()
    with suppress(OSError):
        _write(path, arrays)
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


def _write(path: Path, arrays: Sequence[np.ndarray]) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    by_last_use = sorted(path.parent.iterdir(), key=lambda x: -x.stat().st_mtime_ns)
    for stale in by_last_use[_MOST_FILES - 1 :]:
        stale.unlink(missing_ok=True)
    with atomic_write(path) as file:
        np.savez(file, *arrays)
