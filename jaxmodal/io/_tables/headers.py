"""What a column's name says about it."""

import re
from dataclasses import dataclass, replace
from enum import Enum, auto
from functools import lru_cache

import numpy as np

from jaxmodal.io._tables.directions import direction_of, unhyphenated
from jaxmodal.io._tables.frequencies import measure_of, stated_in
from jaxmodal.io._words import fold

METRES = {"m": 1.0, "cm": 0.01, "mm": 0.001, "km": 1000.0, "ft": 0.3048, "in": 0.0254}


class Role(Enum):
    """What a column holds."""

    ELEVATION = auto()
    HEIGHT = auto()  # an elevation too, unless the table also has one of those
    STOREY_HEIGHT = auto()
    FRACTION = auto()  # of the structure's length
    COORDINATE = auto()
    POSITION = auto()  # a height or a name, as in "Station"
    FLOOR = auto()  # floor numbers, storey names or heights: only the values can tell
    FLOOR_INDEX = auto()  # certainly floor numbers, as the paper's `obs_floors` are
    NAME = auto()
    SENSOR = auto()  # a name too, but sensor 3 need not be at node 3
    MODE = auto()  # the mode's number, where each mode has rows of its own
    FREQUENCY = auto()  # or a period; the unit is a measure of `frequencies`
    DIRECTION = auto()  # in which each row was measured
    BLOCK = auto()  # which of the blocks of a file a row is in
    CASE = auto()
    STEP_TYPE = auto()
    SHAPE = auto()
    MASS = auto()
    UNKNOWN = auto()


@dataclass(frozen=True)
class Meaning:
    """A column's role, and for a shape which mode, direction and part of it."""

    role: Role = Role.UNKNOWN
    unit: str = ""
    mode: int | None = None
    direction: str | None = None
    part: str = "value"
    qualified: bool = False  # the name has more words, as in "mode 1 (model)"
    hertz: float | None = None


# The roles of the columns that can say where a row is.
PLACING = (Role.ELEVATION, Role.HEIGHT, Role.FRACTION, Role.COORDINATE, Role.POSITION, Role.FLOOR)
NAMING = (Role.FLOOR, Role.NAME, Role.SENSOR, Role.POSITION)


def _words(text: str) -> frozenset[str]:
    return frozenset(text.split())


_FLOOR = "(?:store?y|floor|level|lvl)"
_NUMBER = "(?:no|nr|num|number|id|index|name|label)?"
# Matched against a name's letters alone, so that spaces and punctuation do not matter.
_ROLES = {
    Role.ELEVATION: rf"(?:{_FLOOR}|sensor|node|joint)?(?:elevation|elev|altitude)s?z?"
    r"|(?:cumulative|total)height|(?:height|elevation|z)(?:above|from|over)\w+"
    r"|bselev|cota|kote|标高|標高|отметка",
    Role.STOREY_HEIGHT: rf"(?:inter)?{_FLOOR}height|geschosshohe|层高|階高",
    Role.HEIGHT: r"(?:sensor|node|station)?heights?[hz]?|h|hohe|hoehe|hauteur|altura|altezza"
    r"|hoogte|высота|高度|高さ",
    Role.FRACTION: r"[xyzh][hl]|spanloc|htfract"
    r"|(?:normali[sz]ed|relative)(?:height|elevation|position)",
    Role.DIRECTION: r"(?:sensor|channel|measurement|measured|sensing)?"
    r"(?:directions?|dir|orient(?:ation)?|azimuth|bearing|heading|sense|facing)"
    r"|(?:sensor|measurement|sensing)axis|richtung|direccion|direzione|方向",
    Role.POSITION: r"(?:sensor|node)?(?:position|pos|location|distance|coordinate)s?[xz]?"
    r"|station|chainage|span",
    Role.FLOOR: rf"{_FLOOR}s?(?:level)?{_NUMBER}|stories"
    r"|geschoss|etage|piso|planta|piano|этаж|楼层|階",
    Role.NAME: rf"(?:joint|node|point|dof|unique|knoten|pointelm){_NUMBER}|(?:bs)?name|label|id",
    Role.SENSOR: rf"(?:sensor|channel|accelerometer){_NUMBER}",
    Role.MODE: rf"mode{_NUMBER}|step(?:num|number|no)",
    Role.CASE: r"(?:output|load|modal)?case(?:combo)?|(?:load)?comb(?:o|ination)|masssource",
    Role.STEP_TYPE: r"steptype",
}
_COORDINATE = re.compile(r"(?:global|coord|coordinate)?([xyz])(?:orr|coord|coordinate)?")
_MASS = re.compile(
    rf"(?:{_FLOOR}|lumped|nodal|seismic|translational|node|joint|total)?"
    r"(?:mass|masses|masse|massa|masa|weight|gewicht|масса|质量|質量|重量)"
    r"(?:u?(?P<direction>[xyz])|(?P<spread>per(?:unit)?length|density))?|m|mi"
)
_PER_LENGTH = re.compile(r"(?:k?g|t|tons?|tonnes?|lb[mf]?|slugs?|k?n|kips?) ?/ ?(?:[cm]?m|ft|in)")
_MODE_WORDS = _words(
    "mode modes modal modeshape shape shapes phi psi φ ψ eigenvector eigenmode eigenform vector "
    "ms modo forma форма мода 振型 模态 モード 次 次モード 阶 阶振型"
)
_FILLERS = _words("no nr number st nd rd th of dir direction part measured normalized normalised")
_COUNTING = ("first second third fourth fifth sixth seventh eighth", "i ii iii iv v vi vii viii")
_ORDINALS = {word: k for words in _COUNTING for k, word in enumerate(words.split(), start=1)}
_PARTS = {
    "value": _words(
        "value u displacement disp translation trans amplitude amp magnitude mag abs mean real re"
    ),
    "std": _words("std sd stdev stddev sigma σ noise uncertainty error err standard deviation dev"),
    "imaginary": _words("imag im imaginary"),
    "phase": _words("phase angle"),
}
_UNITS = {
    "m": _words("m meter meters metre metres м"),
    "cm": _words("cm centimeters centimetres см"),
    "mm": _words("mm millimeter millimeters millimetre millimetres мм"),
    "km": _words("km"),
    "ft": _words("ft feet foot"),
    "in": _words("in inch inches"),
    "deg": _words("deg degree degrees °"),
    "rad": _words("rad radian radians"),
    **{unit: _words(unit) for unit in ("kg", "t", "ton", "tons", "tonne", "tonnes", "kn", "kip")},
}
_SYMBOLS = frozenset().union(
    *_UNITS.values(),
    _words("g gal mg kt n ns mn kns lb lbf lbm kgf tf tonf kips slug s sec hz cyc tm kgm unitless"),
)
_BRACKETS = re.compile(r"[(\[{]([^()\[\]{}]*)[)\]}]")
_LONGEST = 120  # characters in a name


def unit_of(text: str) -> str:
    """The usual symbol of a unit that we know, or else the text itself."""
    text = fold(text).strip("()[]{}. ")
    return next((unit for unit, spellings in _UNITS.items() if text in spellings), text)


@lru_cache(maxsize=4096)
def interpret(name: str) -> Meaning:
    """What the column of this name holds."""
    if len(name) > _LONGEST:
        return Meaning()
    text = fold(re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", name)).replace("_", " ")
    if found := re.fullmatch(r"f(?:req[a-z]*)?_?(\d+)_hz", fold(name)):  # no mode at 1 Hz
        return Meaning(Role.FREQUENCY, "Hz", int(found[1]))
    text = re.sub(r"\b([xyz])\W?rot(?:an|ation)?\b", r"r\1", text)
    frequencies, text = stated_in(unhyphenated(text))
    hertz = frequencies[0] if frequencies else None
    if hertz is None and (measure := measure_of(text)):
        number = re.search(r"\d+", _BRACKETS.sub("", text))
        return Meaning(Role.FREQUENCY, measure, int(number[0]) if number else None)
    text, unit = _without_unit(text)
    words = re.findall(r"\b(?:[urt]|ur)[123]\b|[^\W\d]+|\d+", text)
    if frequencies and not words:
        return Meaning(Role.SHAPE, hertz=hertz)
    key = "".join(words)
    for role, pattern in _ROLES.items():
        if re.fullmatch(pattern, key):
            return Meaning(role, unit)
    if found := _COORDINATE.fullmatch(key):
        return Meaning(Role.COORDINATE, unit, direction=found[1])
    if found := _MASS.fullmatch(key):
        spread = found["spread"] or _PER_LENGTH.fullmatch(unit)
        return Meaning(Role.MASS, unit, None, found["direction"], "spread" if spread else "value")
    return replace(_as_shape(words, unit), hertz=hertz)


def is_unit(text: str) -> bool:
    return unit_of(text) in _UNITS


def is_made_of_units(text: str) -> bool:
    """Such as "m" and "kN-s²/m"."""
    symbols = re.findall(r"[^\W\d]+|°", fold(text))
    return bool(symbols) and _SYMBOLS.issuperset(symbols) and not re.search(r",|\d\d", text)


def with_unit(name: str, meaning: Meaning, unit: str) -> Meaning:
    """A column's meaning, given a unit that stands apart from its name."""
    if meaning.unit and meaning.role is not Role.FREQUENCY:
        return meaning
    found = interpret(f"{name} [{unit.strip('()[]')}]")
    return replace(meaning, unit=unit_of(unit)) if found.role is Role.UNKNOWN else found


def converted(lengths: np.ndarray, unit: str | None, wanted: str | None) -> np.ndarray:
    """Lengths in another unit, where both units are known."""
    if unit not in METRES or wanted not in METRES or unit == wanted:
        return lengths
    # Rounded, so that 4400 mm is the very number that "4.4" m is.
    scaled = (x * METRES[unit] / METRES[wanted] for x in lengths.ravel().tolist())
    return np.reshape([float(f"{x:.14g}") for x in scaled], lengths.shape)


def _without_unit(text: str) -> tuple[str, str]:
    """Take the unit from "z (m)", "z/m" or "z in m". Brackets that say more, "(std)", stay."""
    unit = ""
    for brackets in _BRACKETS.finditer(text):
        inside = brackets[1].strip()
        if not (inside.isdecimal() or direction_of(inside) or _part_of(inside)):
            symbols = [unit_of(word) for word in inside.split()]  # as in "(ft above ground)"
            known = [symbol for symbol in symbols if symbol in _UNITS]
            unit = unit or (known[-1] if known and "/" not in inside else inside)
            text = text.replace(brackets[0], " ")
    if found := re.fullmatch(r"(.*\w)\W+(\w+ ?/ ?(?:[cm]?m|ft))\W*", text):
        return found[1], found[2]
    found = re.fullmatch(r"(.*?\w)(?: in)?[\s/,-]+(\w+)\W*", text)
    if found and unit_of(found[2]) in _UNITS:
        return found[1], unit_of(found[2])
    return text, unit


def _part_of(word: str) -> str | None:
    return next((part for part, words in _PARTS.items() if word in words), None)


def _as_shape(words: list[str], unit: str) -> Meaning:
    words = [piece for word in words for piece in _split_symbol(word)]
    numbers = [int(word) for word in words if word.isdecimal()]
    numbers = numbers or [_ORDINALS[word] for word in words if word in _ORDINALS]
    directions = [found for word in words if (found := direction_of(word))]
    parts = [found for word in words if (found := _part_of(word))]
    says_mode = bool(_MODE_WORDS.intersection(words)) or (words[:1] == ["m"] and len(numbers) == 1)
    others = [
        word
        for word in words
        if not (word.isdecimal() or direction_of(word) or _part_of(word))
        and word not in {*_MODE_WORDS, *_FILLERS, "m"}
        and [_ORDINALS.get(word)] != numbers
    ]
    is_shape = (says_mode and numbers) or (not others and (says_mode or directions or parts))
    if not is_shape or len(numbers) > 1 or len(directions) > 1:
        return Meaning(unit=unit)
    return Meaning(
        Role.SHAPE,
        unit,
        mode=numbers[0] if numbers else None,
        direction=directions[0] if directions else None,
        part=next((part for part in parts if part != "value"), "value"),
        qualified=bool(others),
    )


def _split_symbol(word: str) -> tuple[str, ...]:
    """Such as "φx" into "φ" and "x"."""
    found = re.fullmatch(r"(phi|psi|φ|ψ|mode)(r?[xyz]|std)", word)
    return found.groups() if found else (word,)
