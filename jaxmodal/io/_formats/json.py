"""JSON objects."""

import json
from contextlib import suppress
from typing import Any

import numpy as np

from jaxmodal.io._formats.encoding import File
from jaxmodal.io._formats.library import reading
from jaxmodal.io._formats.variables import Variables


def read_record(file: File) -> dict[str, Any]:
    with reading(file.path, "a JSON object"):
        return {**json.loads(file.text)}


def read(file: File) -> Variables:
    """The object's numbers and lists. As in MATLAB, a list of like objects has an axis for them."""
    found: dict[str, Any] = {}
    for name, value in read_record(file).items():
        if isinstance(value, list) and value and all(isinstance(x, dict) for x in value):
            fields = {f"{name}.{k}": _array([x.get(k) for x in value]) for k in value[0]}
            found |= {key: None if x is None else x.T for key, x in fields.items()}
        else:
            found[name] = None if value is None else _array(value)
    return Variables.among(file.path, found)


def _array(value: object) -> np.ndarray | None:
    with suppress(TypeError, ValueError, OverflowError):
        return np.array(value, dtype=float)
    is_words = isinstance(value, list) and all(isinstance(x, str) and len(x) < 100 for x in value)
    return np.array(value) if is_words else None
