"""Calling the libraries that know the binary formats."""

import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from importlib import import_module
from io import BytesIO
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np

from jaxmodal._errors import InputError
from jaxmodal.io._formats.encoding import File

# They warn of styles, duplicate names and the like.
_QUIET = ("ignore", None, Warning, re.compile(r"openpyxl|h5py|scipy\.io|jaxmodal\.io\._formats"), 0)


def import_extra(module: str, purpose: str) -> ModuleType:
    """A library of the `formats` extra."""
    try:
        return import_module(module)
    except ImportError:
        raise InputError(
            f"{purpose} needs {module}, from jaxmodal's 'formats' extra; install it with: "
            f"python -m pip install {module}"
        ) from None


@contextmanager
def reading(path: Path, kind: str) -> Iterator[None]:
    """On a damaged file, libraries raise nearly anything. Make that one `InputError`."""
    # `catch_warnings` swaps the filters of all threads, and can restore another thread's.
    filters: Any = warnings.filters
    filters.insert(0, _QUIET)
    try:
        with np.errstate(all="ignore"):
            yield
    except (InputError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # a panic of compiled Rust is no `Exception`
        reason = str(error).partition("\n")[0][:200] or type(error).__name__
        raise InputError(f"{path} is not {kind}, or is damaged: {reason}") from None
    finally:
        with suppress(ValueError):
            filters.remove(_QUIET)


def check_archive(file: File, data: bytes) -> None:
    """Refuse a zip file that would unpack to more than the limit."""
    with zipfile.ZipFile(BytesIO(data)) as archive:
        file.check_size(sum(member.file_size for member in archive.infolist()))


def checked_sparse(matrix: Any) -> Any:
    """A sparse matrix whose indices are in range. SciPy's compiled code trusts them."""
    if hasattr(matrix, "check_format"):
        matrix.check_format(full_check=True)
    return matrix.tocoo()
