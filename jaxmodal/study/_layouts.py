"""The key `sensors`, as a list of layouts. What their places mean is up to the structure."""

from typing import Any

import numpy as np

from jaxmodal._structures.channels import Channels
from jaxmodal._structures.labels import label_text
from jaxmodal.io._tables.directions import Frame, direction_of, pointing_of

_KEYS = ("height", "x", "y", "direction")


def parse_layouts(value: Any) -> list[list[Any]]:
    """Each place is a number, a text (a label or a file), or a table of channels."""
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
