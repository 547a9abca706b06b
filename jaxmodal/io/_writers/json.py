"""Results as strict JSON, where NaN is null."""

import json
from base64 import b64encode
from typing import Any, BinaryIO

import numpy as np

from jaxmodal.io._record import Output, to_record

HOLDS_BATCHES = True


def write(output: Output, file: BinaryIO) -> None:
    record: dict[str, Any] = to_record(output.result) | {
        "inputs": output.inputs,
        "notes": output.notes,
    }
    if "posterior" in record:
        record["posterior"] = b64encode(record["posterior"]).decode()
    if output.validation is not None:
        record["validation"] = output.validation.table()
        record["validation_warnings"] = output.validation.warnings
    lines = (f'  "{name}": {as_json(value)}' for name, value in record.items())
    file.write(("{\n" + ",\n".join(lines) + "\n}\n").encode())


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
