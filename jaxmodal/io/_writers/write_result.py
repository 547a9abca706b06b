"""Results to files, by extension."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from os import PathLike
from pathlib import Path
from types import ModuleType
from typing import TYPE_CHECKING

from jaxmodal._atomic import atomic_write, check_writable
from jaxmodal._errors import InputError
from jaxmodal._results.expansion import Expansion
from jaxmodal._results.views import view_of
from jaxmodal.io._formats import module_for
from jaxmodal.io._record import Output
from jaxmodal.io._writers import WRITERS
from jaxmodal.io._writers.csv import frequency_columns, write_table

if TYPE_CHECKING:
    from jaxmodal._analysis.validation import Validation


def write_result(
    result: Expansion,
    path: str | PathLike[str],
    *,
    validation: Validation | None = None,
    notes: Iterable[str] = (),
    inputs: Iterable[str] = (),
) -> None:
    """Write a result as .csv, .json, .npz, .mat, .uff or .html. The file is whole or absent.

    Args:
        result: What `expand` returned. Only .json, .npz and .mat hold a batch.
        validation: What `validate` returned, for .html and .json.
        notes: Lines of text, such as the readers' notes, for .html and .json.
        inputs: The same for the files that were read, such as the readers' summaries.
    """
    if not isinstance(result, Expansion):
        raise InputError(f"expected the result of jaxmodal.expand, not {type(result).__name__}")
    path = Path(path)
    writer = writer_for(path)
    if result.is_batch and not writer.HOLDS_BATCHES:
        raise InputError(
            f"{path}: this format holds one realisation; write result[i], or use .npz, .json "
            "or .mat for the whole batch"
        )
    notes, inputs = ((x,) if isinstance(x, str) else tuple(map(str, x)) for x in (notes, inputs))
    if not inputs and (summary := getattr(result.structure, "summary", "")):
        inputs = (summary,)
    with atomic_write(path) as file:
        writer.write(Output(result, path.stem, notes, validation, inputs), file)


def write_drift(result: Expansion, path: str | PathLike[str]) -> None:
    """Write each storey's drift as CSV: for a building, at its centre and its corners."""
    if not isinstance(result, Expansion) or result.is_batch:
        raise InputError("expected one realisation from jaxmodal.expand; of a batch, result[i]")
    check_drift_path(Path(path))
    columns = view_of(result).drift_columns()
    if not columns:
        raise InputError(f"a {result.structure.kind} has no storeys, and so no drift")
    write_table(Path(path), columns | frequency_columns(result, columns))


def check_drift_path(path: Path) -> None:
    """Refuse a path that `write_drift` could not write."""
    if path.suffix.lower() != ".csv":
        raise InputError(f"{path}: the drift is written as CSV, so the name must end in .csv")
    writer_for(path)


def writer_for(path: Path) -> ModuleType:
    """The module that writes `path`. Raises if it could not, so it is a check before a fit too."""
    writer = module_for(path, __package__, WRITERS)
    if writer is None:
        extensions = ", ".join(extensions[0] for extensions in WRITERS.values())
        raise InputError(f"{path}: a result's name must end in one of {extensions}")
    if not path.parent.is_dir():
        raise InputError(f"{path}: the folder {path.parent} does not exist")
    return writer


def check_outputs(outputs: dict[str, tuple], inputs: Sequence[Path | None]) -> None:
    """Each option has its path or None, and then the extensions that it may have."""
    seen: dict[Path, str] = {}
    for option, (path, *extensions) in outputs.items():
        if path is None:
            continue
        if path.suffix.lower() not in extensions:
            raise InputError(f"{path}: the name of {option} must end in {' or '.join(extensions)}")
        if not path.parent.is_dir():
            raise InputError(f"{path}: the folder {path.parent} does not exist")
        if (first := seen.setdefault(path.resolve(), option)) != option:
            raise InputError(f"{first} and {option} are both {path}; choose two names")
        check_output(path, inputs)


def check_output(path: Path, inputs: Iterable[Path | None]) -> None:
    """Refuse a path that is an input under any of its names, or that cannot be written."""
    if path.is_dir():
        raise InputError(f"{path} is a folder; expected the name of a file")
    for source in inputs:
        if source is not None and path.exists() and source.exists() and path.samefile(source):
            raise InputError(f"{path} is an input, and is not written over; choose another name")
    try:
        check_writable(path)
    except OSError as error:
        raise InputError(f"{path} cannot be written: {error.strerror}") from None
