"""Units of mass and of inertia, such as "ton-m²" and "kip-ft-s²". One table may mix them."""

import re
from typing import NamedTuple

from jaxmodal.io._tables.headers import METRES
from jaxmodal.io._tables.table import Column
from jaxmodal.io._words import fold

# A force counts as the mass that weighs as much. A second squared is then g metres.
_GRAVITY, _POUND = 9.80665, 0.45359237
_KILOGRAMS = {"kg": 1.0, "kgf": 1.0, "lb": _POUND, "lbf": _POUND, "lbm": _POUND, "slug": 14.5939}
_KILOGRAMS |= dict.fromkeys(("t", "tf", "ton", "tons", "tonf", "tonne", "tonnes", "mg"), 1e3)
_KILOGRAMS |= {"kip": 1e3 * _POUND, "kips": 1e3 * _POUND, "kt": 1e6}
_KILOGRAMS |= {"n": 1 / _GRAVITY, "kn": 1e3 / _GRAVITY, "mn": 1e6 / _GRAVITY}
_MASS = "|".join(sorted(_KILOGRAMS, key=len, reverse=True))
_FACTOR = r"[ *.·⋅_-]?(/?) ?(mm|cm|m|ft|in|sec|s)(?:\^|\*\*)?(\d?)"
_UNIT = re.compile(rf"(?<![a-z])({_MASS})((?:{_FACTOR}){{0,4}})[)\] ]*$")


class Unit(NamedTuple):
    """So many kilograms, times metres to a power. `length` is the unit of length that it names."""

    size: float
    power: float
    length: str | None


def unit_of(column: Column) -> Unit | None:
    """The unit below a column's name, or at the end of it."""
    found = _UNIT.search(fold(column.unit_text or column.name))
    if not found:
        return None
    size, power, length = _KILOGRAMS[found[1]], 0.0, None
    for slash, symbol, digit in re.findall(_FACTOR, found[2]):
        exponent = int(digit or 1) * (-1 if slash else 1)
        if symbol in METRES:
            size, power, length = size * METRES[symbol] ** exponent, power + exponent, symbol
        else:
            size, power = size * _GRAVITY ** (exponent / 2), power + exponent / 2
    return Unit(size, power, length)
