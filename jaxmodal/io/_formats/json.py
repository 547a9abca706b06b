"""Results as strict JSON, where NaN is null."""

import json
from contextlib import suppress
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from jaxmodal.io._arrays import Variables
from jaxmodal.io._encoding import read_text
from jaxmodal.io._formats.library import reading
from jaxmodal.io._formats.record import Output, to_record

HOLDS_BATCHES = True


def write(output: Output, file: BinaryIO) -> None:
    record = to_record(output.result) | {"notes": output.notes}
    if output.validation is not None:
        record["validation"] = output.validation.table()
    lines = (f'  "{name}": {as_json(value)}' for name, value in record.items())
    file.write(("{\n" + ",\n".join(lines) + "\n}\n").encode())


def read_record(path: Path) -> dict[str, Any]:
    text = read_text(path)
    with reading(path, "a JSON object"):
        return {**json.loads(text)}


def read(path: Path) -> Variables:
    """The object's numbers and lists of numbers."""
    arrays = {}
    for name, value in read_record(path).items():
        with suppress(TypeError, ValueError, OverflowError):
            if value is not None:
                arrays[name] = np.array(value, dtype=float)
    return Variables(str(path), arrays)


def as_json(value: object) -> str:
    return json.dumps(_plain(value), allow_nan=False)


def _plain(value: Any) -> Any:
    if isinstance(value, dict):
        return {name: _plain(item) for name, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, np.ndarray | np.generic | float):
        array = np.asarray(value)
        is_float = array.dtype.kind == "f"
        return (np.where(np.isfinite(array), array, None) if is_float else array).tolist()  # type: ignore[call-overload]
    return value
