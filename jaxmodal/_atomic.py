"""Files that are either whole or absent, and that keep what the user set on them."""

import errno
import os
import secrets
import shutil
import stat
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

PARTIAL_FILES = f".*.{'[0-9a-f]' * 8}.partial"  # a pattern for those that a killed process leaves


@contextmanager
def atomic_write(path: Path) -> Iterator[BinaryIO]:
    """A binary file that takes the place of `path` once it is complete, and is removed otherwise.

    Links still lead to it, and it has the old file's owner and permissions.
    """
    with _errors_naming(path):
        if path.exists() and not path.is_file():  # a pipe or a device must not be replaced
            with path.open("wb") as file:
                yield file
            return
        with _partial_file(path) as (target, partial, file):
            yield file
            file.flush()
            os.fsync(file.fileno())
            file.close()
            if _can_stand_for(partial, target):
                partial.replace(target)
            else:
                content = partial.read_bytes()
                partial.unlink()  # which leaves room for the copy
                target.write_bytes(content)


def check_writable(path: Path) -> None:
    """Raise now what `atomic_write` would, as before a long fit. Nothing changes."""
    if path.is_file() or not path.exists():
        with _errors_naming(path), _partial_file(path):
            pass


@contextmanager
def _partial_file(path: Path) -> Iterator[tuple[Path, Path, BinaryIO]]:
    """The file that `path` leads to, and a new one beside it, by name and open."""
    target = Path(os.path.realpath(path))
    if is_old := os.path.lexists(target):
        if not target.stat().st_mode & (stat.S_IWUSR | stat.S_IWGRP | stat.S_IWOTH):
            raise PermissionError(errno.EACCES, "it is read-only, and is not written over")
        try:
            os.close(os.open(target, os.O_WRONLY))
        except OSError as error:
            advice = "if another program such as Excel has it open, close it there"
            raise OSError(error.errno, f"{error.strerror}; {advice}") from error
    partial = target.with_name(f".{target.name[:50]}.{secrets.token_hex(4)}.partial")
    mode = 0o600 if is_old else 0o666
    try:
        with open(partial, "xb", opener=lambda name, flags: os.open(name, flags, mode)) as file:
            yield target, partial, file
    finally:
        partial.unlink(missing_ok=True)


def _can_stand_for(partial: Path, target: Path) -> bool:
    """Give it the target's owner and permissions. False if that fails, or links would be lost."""
    if not target.exists():
        return True
    old, new = target.stat(), partial.stat()
    with suppress(OSError):
        if (old.st_uid, old.st_gid) != (new.st_uid, new.st_gid):
            os.chown(partial, old.st_uid, old.st_gid)
        shutil.copystat(target, partial)
        os.utime(partial)
        return old.st_nlink <= 1
    return False


@contextmanager
def _errors_naming(path: Path) -> Iterator[None]:
    """The user knows the target's name, not the temporary one."""
    try:
        yield
    except OSError as error:
        raise OSError(error.errno, error.strerror or str(error), str(path)) from error
