"""Compiled programs and beam banks, kept between runs of the command but never by the library."""

import os
import sys
import warnings
import zlib
from contextlib import suppress
from importlib import import_module
from pathlib import Path

import platformdirs

from jaxmodal._compute import disk_cache

_ENTRIES = "*-" + "[0-9a-f]" * 64 + "-cache"
_CHECKED = "jaxmodal-checked.txt"
_OFF = ("0", "false", "f", "no", "n", "off")  # as JAX reads its switches
_ZSTD_MAGIC = b"\x28\xb5\x2f\xfd"
# An entry that another process is still writing, or a full disk, costs time and nothing else.
_HARMLESS = [f"Error {verb} persistent compilation cache entry" for verb in ("reading", "writing")]


def use_compilation_cache() -> None:
    """Point JAX, and any worker process, at a sound cache: the user's choice, or a private one."""
    if "JAX_COMPILATION_CACHE_DIR" not in os.environ and (private := _private_folder()):
        os.environ["JAX_COMPILATION_CACHE_DIR"] = str(private)
        os.environ.setdefault("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0.1")
    if folder := os.environ.get("JAX_COMPILATION_CACHE_DIR"):
        with suppress(OSError):
            _drop_damaged_entries(Path(folder))
        _ignore_here_and_in_workers(_HARMLESS)
        is_on = os.environ.get("JAX_ENABLE_COMPILATION_CACHE", "1").lower() not in _OFF
        if is_on and "://" not in folder:
            disk_cache.folder = Path(folder)


def _private_folder() -> Path | None:
    """The cache holds executable code, so a folder that others could change is not used."""
    try:
        folder = platformdirs.user_cache_path("jaxmodal")
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        found = folder.stat()
    except (OSError, RuntimeError):
        return None
    if hasattr(os, "getuid") and (found.st_uid != os.getuid() or found.st_mode & 0o077):
        return None
    return folder


def _drop_damaged_entries(folder: Path) -> None:
    """JAX never overwrites an entry, so one that was cut short would stay unreadable for ever.

    Sound entries are listed with their size and time, and not read again until these change.
    """
    record = folder / _CHECKED
    checked = set(record.read_bytes().splitlines()) if record.exists() else set()
    sound = set()
    for entry in folder.glob(_ENTRIES):
        with suppress(OSError):
            found = entry.stat()
            state = os.fsencode(f"{entry.name} {found.st_size} {found.st_mtime_ns}")
            if state in checked or not _is_damaged(entry.read_bytes()):
                sound.add(state)
            else:
                entry.unlink()
    if sound != checked:
        record.write_bytes(b"\n".join(sound))


def _is_damaged(entry: bytes) -> bool:
    """JAX compresses with Zstandard where that is installed, and otherwise with zlib."""
    zstd = "compression.zstd" if sys.version_info >= (3, 14) else "zstandard"
    try:
        (import_module(zstd) if entry.startswith(_ZSTD_MAGIC) else zlib).decompress(entry)
    except ImportError:
        return False  # it belongs to another environment
    except Exception:  # each library has an error of its own
        return True
    return False


def _ignore_here_and_in_workers(messages: list[str]) -> None:
    for message in messages:
        warnings.filterwarnings("ignore", message)
    filters = [os.environ.get("PYTHONWARNINGS"), *(f"ignore:{message}" for message in messages)]
    os.environ["PYTHONWARNINGS"] = ",".join(filter(None, filters))
