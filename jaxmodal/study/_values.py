"""Single values of a study file: sizes, references to code, and layouts of sensors."""

import re
from collections.abc import Collection
from typing import Any

import numpy as np

from jaxmodal._errors import check_choice
from jaxmodal._methods.method import is_own, name_of
from jaxmodal._structures.channels import Channels
from jaxmodal._structures.labels import label_text
from jaxmodal._structures.noise import parse_noise
from jaxmodal.io._tables.directions import Frame, direction_of, pointing_of
from jaxmodal.study._record import COLUMNS, PAPER_NAMES, SCORES

_KEYS = ("height", "x", "y", "direction")
# What a manifest says in place of Python objects.
STORED_ARRAY = "<array>"
STORED_FUNCTION = re.compile(r"<function (?P<name>.*)>", re.DOTALL)
IN_FILE = re.compile(r"(?P<file>.+\.py):(?P<name>[\w.]+)")


def is_code(value: Any) -> bool:
    """Whether it is, or names, a function of the user's."""
    return is_own(value) or function_name(value) is not None


def function_name(value: Any) -> str | None:
    """The name of a function that is given, or that a text refers to."""
    if is_own(value):
        return name_of(value)
    found = isinstance(value, str) and (
        STORED_FUNCTION.fullmatch(value) or IN_FILE.fullmatch(value)
    )
    return found["name"] if found else None


def parse_piece(value: Any, name: str = "", choices: Collection[str] = ()) -> Any:
    if not is_code(value):
        if not choices or ".py" in str(value) or ":" in str(value):
            raise ValueError(f'expected a function, as "file.py:function", not {value!r}')
        check_choice(name, value, choices)
    return value


def distinct(values: list[Any]) -> list[Any]:
    for index, value in enumerate(values):
        if value in values[:index]:
            raise ValueError(f"{value!r} is listed twice")
    return values


def _is_size(value: Any) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool) and 0 <= value < np.inf


def parse_penalty(value: Any) -> float | str:
    if value != "auto" and not _is_size(value):
        raise ValueError(f'expected a number of 0 or more, or "auto", not {value!r}')
    return value if value == "auto" else float(value)


def _size(value: Any) -> float | str:
    if _is_size(value):
        return float(value)
    if isinstance(value, str) and re.fullmatch(r"\s*\d*\.?\d+([eE][-+]?\d\d?)?\s*%\s*", value):
        return "".join(value.split())
    raise ValueError(f'expected a number of 0 or more, or a percentage such as "2%", not {value!r}')


def parse_sizes(value: Any) -> Any:
    return [_size(each) for each in value] if isinstance(value, list) else _size(value)


def parse_share(value: Any) -> float:
    share = float(parse_noise(_size(value)).size)
    if share > 1:
        raise ValueError(f'{value!r} is more than 100%; write 5% as 0.05 or "5%"')
    return share


def parse_score(value: Any) -> Any:
    """A built-in score's name, or a function whose name can head a column."""
    if (name := function_name(parse_piece(value, "score", SCORES))) is not None:
        if not name.replace(".", "_").isidentifier():
            raise ValueError(f"{name!r} cannot name a column; define the score with def")
        if name in (*COLUMNS, *PAPER_NAMES):
            raise ValueError(f"the tables already have a column {name!r}; rename the function")
    return value


def parse_layouts(value: Any) -> list[list[Any]]:
    """Each place is a number, a label, a file or a table of channels: the structure decides."""
    items = [_joined(x) for x in value] if isinstance(value, list) else [value]
    if not any(isinstance(item, list | Channels) for item in items):
        return [[_place(item) for item in items]]
    if any(isinstance(item, int | float | dict) for item in items):
        raise ValueError("expected one layout or a list of layouts, not a mix of the two")
    return [[_place(_joined(x)) for x in (y if isinstance(y, list) else [y])] for y in items]


def _joined(item: Any) -> Any:
    """A (node, direction) pair is one label."""
    is_pair = isinstance(item, list) and len(item) == 2 and isinstance(item[1], str)
    return label_text(item) if is_pair and direction_of(item[1]) else item


def _place(item: Any) -> Any:
    if isinstance(item, Channels):
        columns = item.height, item.x, item.y, item.angle
        item = {key: column.tolist() for key, column in zip(_KEYS, columns, strict=True)}
    if isinstance(item, dict):
        return _channels(item)
    return item if isinstance(item, str) else _number(item)


def _channels(table: dict[str, Any]) -> dict[str, Any]:
    if set(table) != set(_KEYS):
        raise ValueError(
            f"a table of channels has the keys {', '.join(_KEYS)}, not {', '.join(map(str, table))}"
        )
    parsers = dict.fromkeys(_KEYS, _number) | {"direction": _degrees}
    return {
        key: [parse(x) for x in table[key]] if isinstance(table[key], list) else parse(table[key])
        for key, parse in parsers.items()
    }


def _degrees(direction: Any) -> float:
    if not isinstance(direction, str):
        return _number(direction)
    pointing = pointing_of(direction)
    angle = None if pointing is None else Frame.up_along(None).angle(pointing)
    if angle is None:
        raise ValueError(f'expected a direction such as "X", "-Y" or degrees, not {direction!r}')
    return angle


def _number(value: Any) -> float:
    if isinstance(value, bool) or not isinstance(value, int | float) or not np.isfinite(value):
        raise ValueError(f"expected a finite number, not {value!r:.60}")
    return float(value)
